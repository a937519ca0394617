"""Just-in-time compilation of inner loops. This is the only module that imports numba.

It relies on numba's internals `FunctionCache`, `rtsys` and a dispatcher's `_cache`, so check it
before raising numba's upper bound. The daemon's main process must not import it.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Sums may be reordered, so that they vectorize. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


class _OptionalCache(FunctionCache):
    """A disk cache in which a full disk or a corrupt file only causes a recompilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load compiled code. Empty the cache if it cannot be read."""
        try:
            # numba's own method first imports its whole compiler, a fifth of a daemon's start.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # unpickling fails in many ways
            with contextlib.suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save compiled code, if that is possible."""
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


def kernel(function: _Function) -> _Function:
    """Compile a function on its first call, and cache it on disk where a folder is writable.

    The cache watches only the kernel's own file, so what it inlines must be defined there too.
    """
    compiled: Any = njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable
        compiled._cache = _OptionalCache(function)  # type: ignore[no-untyped-call]
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it."""
    return cast(_Function, njit(forceinline=True, **_OPTIONS)(function))
