"""parsolve: find x in convex sets C_i with Ax in convex sets Q_j, or the point that violates them least.

The classes and functions of `api.py` are the public names. They load on first use, so that the command line can set
the number of threads before NumPy starts.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from parsolve.api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name == "__all__" or (name.isidentifier() and not name.startswith("_") and not find_spec(f"parsolve.{name}")):
        public = {key: value for key, value in vars(import_module("parsolve.api")).items() if callable(value)}
        globals().update(public, __all__=sorted(public))  # so that no later use comes here
        if name in globals():
            return globals()[name]
    raise AttributeError(f"module 'parsolve' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
