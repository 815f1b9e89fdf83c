"""Find the file that a problem file names, even if it was written on Windows or macOS."""

import re
import unicodedata
from pathlib import Path

from parsolve.errors import InputError, did_you_mean
from parsolve.io.formats.scope import remembered


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _entries(folder: Path) -> dict[str, list[str]]:
    """The names in the folder, under their folded form."""
    entries: dict[str, list[str]] = {}
    for name in sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []:
        entries.setdefault(_folded(name), []).append(name)
    return entries


def _step(folder: Path, name: str, wanted: Path) -> Path:
    if (folder / name).exists():
        return folder / name
    entries = remembered(("folder", folder), lambda: _entries(folder))
    matches = entries.get(_folded(name), [])
    if len(matches) > 1:
        raise InputError(f"no such file, and {' and '.join(matches)} both differ from it only in letter case", wanted)
    if not matches:
        raise InputError(f"no such file{did_you_mean(name, (names[0] for names in entries.values()))}", wanted)
    return folder / matches[0]


def find_file(name: str, folder: Path) -> Path:
    """`name` is relative to `folder`. A backslash parts folders, and letter case counts only where it must."""
    if not name.strip():
        raise InputError("the file name is empty")
    if re.match(r"[A-Za-z]:[\\/]", name):
        raise InputError(f"{name} is on a Windows drive: give the path relative to the problem file")
    try:
        if (folder / name).exists():
            return folder / name
        relative = Path(name.strip().replace("\\", "/")).expanduser()
        found = folder
        for part in relative.parts:
            found = _step(found, part, folder / relative)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{folder / name}: cannot be opened ({getattr(error, 'strerror', error)})") from None
    return found
