"""Numba kernels whose disk cache is safe among many ranks and kinds of processor, and whose compile time is known.

Only `_guard_cache` and `lean_kernel` use private parts of Numba. Where those have changed, kernels are compiled
plainly, in every run.
"""

import fcntl
import hashlib
import os
import platform
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from time import perf_counter
from typing import Any

_spans: list[tuple[float, float]] = []
_seconds = 0.0


def compile_seconds() -> float:
    """Time that this process has spent compiling kernels or loading them from the cache."""
    return _seconds


def compile_spans(since: float) -> list[tuple[float, float]]:
    """When it did so, in seconds after `since`, which is a reading of `perf_counter`."""
    return [(start - since, end - since) for start, end in _spans if start >= since]


def running_seconds() -> float:
    """A clock that stands still during compilation."""
    return perf_counter() - _seconds


@cache
def _time_compilation() -> None:
    from numba.core import event

    class Timer(event.Listener):
        depth = 0  # compiling one kernel may compile another

        def on_start(self, _: Any) -> None:
            if self.depth == 0:
                self.start = perf_counter()
            self.depth += 1

        def on_end(self, _: Any) -> None:
            global _seconds
            self.depth -= 1
            if self.depth == 0:
                _spans.append((self.start, perf_counter()))
                _seconds += _spans[-1][1] - self.start

    event.register("numba:compiler_lock", Timer())


def _numba_settings() -> Any:
    from numba import config

    return config


def _processor_name() -> str:
    """Of what Numba compiles for. Processors of one name may differ in their features, so those count too."""
    from llvmlite import binding

    config = _numba_settings()
    name = config.CPU_NAME or binding.get_host_cpu_name()
    features = binding.get_host_cpu_features().flatten(), config.CPU_FEATURES, bool(config.ENABLE_AVX)
    return f"{platform.machine()}-{name}-{hashlib.sha256(repr(features).encode()).hexdigest()[:8]}"


@cache
def _cache_folder() -> Path | None:
    """One for each kind of processor. In a shared one, a race could file one kind's code under another's name."""
    config = _numba_settings()
    users_caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in filter(None, (config.CACHE_DIR, Path(__file__).with_name("__pycache__"), f"{users_caches}/numba")):
        with suppress(OSError):
            folder = Path(parent, f"parsolve-{_processor_name()}").absolute()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _locked(action: Callable[..., Any], folder: Path, mode: int) -> Callable[..., Any]:
    """A cache that is damaged, full or read-only counts as a miss."""

    def locked(*arguments: Any, **keywords: Any) -> Any:
        with ExitStack() as held:
            with suppress(OSError):
                fcntl.flock(held.enter_context((folder / "kernels.lock").open("a+")), mode)
            with suppress(Exception):
                return action(*arguments, **keywords)
        return None

    return locked


def _guard_cache(dispatcher: Any, folder: Path) -> None:
    """Numba's index is not safe against two writers, or against a reader beside a writer."""
    store = dispatcher._cache
    load, save, flush = store.load_overload, store.save_overload, store.flush

    def load_if_it_fits(types: Any, context: Any) -> Any:
        found = load(types, context)  # where locks do not work, a race can leave the code for other types here
        return found if found is not None and tuple(found.signature.args) == tuple(types) else None

    def save_or_start_afresh(*arguments: Any) -> None:
        try:
            save(*arguments)
        except Exception:  # saving reads the index first, so a damaged one would never be replaced
            flush()
            save(*arguments)

    store.load_overload = _locked(load_if_it_fits, folder, fcntl.LOCK_SH)
    store.save_overload = _locked(save_or_start_afresh, folder, fcntl.LOCK_EX)


def _cached(compile_lazily: Callable[..., Any], folder: Path) -> Any:
    config = _numba_settings()
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher = compile_lazily(cache=True)
    finally:
        config.CACHE_DIR = before
    if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
        raise RuntimeError("Numba chose a folder that other processors may share")
    _guard_cache(dispatcher, folder)
    return dispatcher


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call. Sums may be reordered so that they vectorise; infinities and NaN keep their meaning."""
    import numba

    options |= {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}
    compile_lazily = partial(numba.njit, function, **options)
    with suppress(Exception):
        _time_compilation()
    with suppress(Exception):
        if folder := _cache_folder():
            return _cached(compile_lazily, folder)
    return compile_lazily()


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing. It counts no references, whose atomic updates would stall it at every row."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            return kernel(function, _nrt=False)
    return kernel(function)
