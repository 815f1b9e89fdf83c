"""Checkpoints: a line with a SHA-256 checksum, then the .npz archive that it covers."""

import hashlib
import itertools
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from parsolve.data.chunked import ChunkedArray
from parsolve.errors import InputError, RunError
from parsolve.io.archives import read_archive, write_archive
from parsolve.io.atomic import atomic_file, first_bytes, flush_file
from parsolve.runtime.hooks import Snapshot

FORMAT_VERSION = 1
NEWEST, PREVIOUS = "checkpoint.ckpt", "checkpoint-previous.ckpt"
SUPERSEDED_PREFIX = "superseded-"
STATE_PREFIX = "state."
SIGNATURE = b"parsolve checkpoint sha256 "


class DamagedCheckpointError(InputError):
    """The file is not what was written."""


class Recovery(NamedTuple):
    path: Path
    snapshot: Snapshot
    damage: list[str]
    """What is wrong with each newer checkpoint."""


def _header(digest: Any) -> bytes:
    return SIGNATURE + digest.hexdigest().encode() + b"\n"


class _Hashing:
    """Writes through to a file. It cannot seek, so an archive is written in one pass."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.digest, self.flush = file, hashlib.sha256(), file.flush

    def write(self, data: bytes) -> int:
        self.digest.update(data)
        return self._file.write(data)


def _is_foreign(path: Path) -> bool:
    """Whether something is there that does not start as a checkpoint does. One that is cut short still counts."""
    if not path.exists():
        return False
    return not path.is_file() or first_bytes(path, len(SIGNATURE)) != SIGNATURE[: path.stat().st_size]


def _write(path: Path, snapshot: Snapshot) -> None:
    entries: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "fingerprint": snapshot.fingerprint,
        "method": snapshot.method,
        "iteration": snapshot.iteration,
        "history": snapshot.history,
    }
    for name, value in snapshot.state.items():
        if not isinstance(value, ChunkedArray) and np.asarray(value).dtype.hasobject:
            raise TypeError(f"a checkpoint holds only arrays and numbers, and {name!r} is {type(value).__name__}")
        entries[STATE_PREFIX + name] = value
    with path.open("wb") as file:
        archive = _Hashing(file)
        file.write(_header(archive.digest))  # to be overwritten
        write_archive(archive, entries)
        file.seek(0)
        file.write(_header(archive.digest))


def read_checkpoint(path: Path) -> Snapshot:
    try:
        with path.open("rb") as file:
            header, digest = file.readline(1000), hashlib.file_digest(file, "sha256")
    except OSError as error:
        raise DamagedCheckpointError(f"{path} cannot be read ({error.strerror})") from None
    if header != _header(digest):
        raise DamagedCheckpointError(f"{path} is damaged (its checksum does not match)")
    arrays = read_archive(path, FORMAT_VERSION, left_in_file=(STATE_PREFIX,))
    state = {
        name.removeprefix(STATE_PREFIX): value.item() if value.shape == () else value
        for name, value in arrays.items()
        if name.startswith(STATE_PREFIX)
    }
    return Snapshot(
        str(arrays["fingerprint"]), str(arrays["method"]), int(arrays["iteration"]), arrays["history"], state
    )


class Checkpoints:
    """The two newest checkpoints of the run that holds the folder's lock."""

    def __init__(self, folder: Path) -> None:
        self.newest = folder / NEWEST
        self.previous = folder / PREVIOUS
        self._newest_is_whole = False
        self._set_aside: list[Path] = []

    def save(self, snapshot: Snapshot) -> None:
        try:
            with atomic_file(self.newest) as partial:
                _write(partial, snapshot)
                flush_file(partial)  # a full disk must show before the older checkpoint is given up
                self._rescue_foreign()
                if self._newest_is_whole and self.newest.exists():
                    self.newest.replace(self.previous)
        except OSError as error:
            raise RunError(
                f"{self.newest}: cannot write the checkpoint: {error.strerror or error}. "
                "Any earlier one is intact, and --resume continues from it"
            ) from error
        self._newest_is_whole = True

    def recover(self) -> Recovery | None:
        """The newest whole checkpoint, or None where there are none. InputError if all are damaged."""
        damage: list[str] = []
        for path in self._existing():
            try:
                snapshot = read_checkpoint(path)
            except DamagedCheckpointError as error:
                damage.append(str(error))
            else:
                self._newest_is_whole = path == self.newest
                return Recovery(path, snapshot, damage)
        if damage:
            raise InputError(f"cannot resume: {' and '.join(damage)}. Run without --resume to start afresh")
        return None

    def refuse_foreign(self) -> None:
        """Raise InputError if a run that starts afresh would move or replace a file that is no checkpoint."""
        for path in (*self._existing(), *map(_superseded, self._existing())):
            if _is_foreign(path):
                raise InputError(
                    f"{path} is not a parsolve checkpoint and would be overwritten: move it, or choose another --out"
                )

    def _rescue_foreign(self) -> None:
        """In a run that is under way, such a file may be a ruined checkpoint or a user's. It gets a free name."""
        for path in filter(_is_foreign, self._existing()):
            names = (path.with_name(f"unrecognised-{number}-{path.name}") for number in itertools.count(1))
            path.replace(next(name for name in names if not name.exists()))

    def set_aside(self) -> list[Path]:
        """Rename an older run's checkpoints, so that no resume takes them for this run's. Returns the new paths."""
        self._set_aside = self._existing()
        if self._set_aside:
            self.discard_superseded()
        return [path.replace(_superseded(path)) for path in self._set_aside]

    def put_back(self) -> None:
        """Undo `set_aside`, for a run that never started."""
        if not self._existing():
            for path in self._set_aside:
                _superseded(path).replace(path)

    def discard_superseded(self) -> None:
        for path in (self.newest, self.previous):
            if not _is_foreign(_superseded(path)):
                _superseded(path).unlink(missing_ok=True)

    def _existing(self) -> list[Path]:
        return [path for path in (self.newest, self.previous) if path.exists()]


def _superseded(path: Path) -> Path:
    return path.with_name(SUPERSEDED_PREFIX + path.name)
