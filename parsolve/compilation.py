"""Numba kernels whose disk cache is safe among many ranks, and whose compile time is known."""

import fcntl
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter
from typing import Any

_seconds = 0.0


def compile_seconds() -> float:
    """Time that this process has spent compiling kernels or loading them from the cache."""
    return _seconds


def running_seconds() -> float:
    """A clock that stands still during compilation."""
    return perf_counter() - _seconds


def _locked(action: Callable[..., Any], folder: str, mode: int) -> Callable[..., Any]:
    """A cache that is damaged, full or read-only counts as a miss."""

    def locked(*arguments: Any) -> Any:
        with ExitStack() as held:
            with suppress(OSError):
                fcntl.flock(held.enter_context((Path(folder) / "kernels.lock").open("a+")), mode)
            with suppress(Exception):
                return action(*arguments)
        return None

    return locked


def _guard_cache(cache: Any) -> None:
    """Numba's index is not safe against two writers, or against a reader beside a writer."""
    save = cache.save_overload

    def save_or_start_afresh(*arguments: Any) -> None:
        try:
            save(*arguments)
        except Exception:  # saving reads the index first, so a damaged one would never be replaced
            cache.flush()
            save(*arguments)

    cache.load_overload = _locked(cache.load_overload, cache.cache_path, fcntl.LOCK_SH)
    cache.save_overload = _locked(save_or_start_afresh, cache.cache_path, fcntl.LOCK_EX)


def _timed(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def timed(signature: Any) -> Any:
        global _seconds
        before, start = _seconds, perf_counter()  # compiling one kernel may compile another
        try:
            return compile_for(signature)
        finally:
            _seconds = before + perf_counter() - start

    return timed


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call. Sums may be reordered so that they vectorise; infinities and NaN keep their meaning."""
    import numba

    dispatcher: Any = numba.njit(function, fastmath={"reassoc", "contract"}, error_model="numpy", nogil=True, **options)
    if not hasattr(dispatcher, "enable_caching"):  # NUMBA_DISABLE_JIT is set
        return dispatcher
    with suppress(RuntimeError):  # no folder can be written, so each run compiles afresh
        dispatcher.enable_caching()
        _guard_cache(dispatcher._cache)
    dispatcher.compile = _timed(dispatcher.compile)
    return dispatcher


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing. It counts no references, whose atomic updates would stall it at every row."""
    return kernel(function, _nrt=False)
