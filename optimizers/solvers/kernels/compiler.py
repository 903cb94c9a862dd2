"""How kernels are compiled and cached, and the array types they take."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Flags too are 8 bytes wide: on AVX-512, numba has miscompiled masked stores to narrower types.
Ints = NDArray[np.int64]

Function = TypeVar("Function", bound=Callable[..., Any])

NEWEST_TRIED = (0, 68)  # of numba, with `shortcuts.py`


def _if_known(**options: bool) -> dict[str, Any]:
    """Those of numba's private options that this numba has. They only add speed."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _load_shortcuts() -> ModuleType | None:
    if (
        numba.version_info.short > NEWEST_TRIED
        or len(_if_known(_nrt=False, no_cpython_wrapper=True)) < 2
    ):
        return None
    try:
        return import_module(f"{__package__}.shortcuts")
    except ImportError:
        return None


_shortcuts = _load_shortcuts()
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise. Infinities keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    # Callers own all memory, which spares the kernels atomic reference counts on every call.
    **_if_known(_nrt=False),
}
_FROM_PYTHON = _OPTIONS | _if_known(no_cfunc_wrapper=True)
_INTERNAL = _FROM_PYTHON | _if_known(no_cpython_wrapper=True)
if _shortcuts:
    _INTERNAL["pipeline_class"] = _shortcuts.LinkOnly

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_FINGERPRINT = hashlib.sha256(_SOURCES).hexdigest()[:8]


def _cached(function: Function, options: dict[str, Any], signature: Any = None) -> Any:
    """A kernel or, with a signature, a callback."""
    # numba watches only a function's own file, so the cache's name covers those it calls too.
    function.__qualname__ = f"{function.__name__}_{_FINGERPRINT}"
    if _shortcuts:
        with suppress(AttributeError, TypeError, RuntimeError):
            return _shortcuts.cached(function, options, signature)
    compile_: Any = numba.njit if signature is None else partial(numba.cfunc, signature)
    try:
        return compile_(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return compile_(**options)(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    return cast(Function, _cached(function, _FROM_PYTHON))


def callback(function: Function, result: Any, *arguments: Any) -> Function:
    """Compile a function that kernels take as an argument, for values like these.

    numba compiles a routine again into every caller, which takes too long for a large one.
    """
    compiled = _cached(function, _OPTIONS, numba.typeof(result)(*map(numba.typeof, arguments)))
    compiled._numba_type_ = numba.typeof(compiled)  # or it is worked out again at every call
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inline(function: Function) -> Function:
    """Compile a small routine into its callers."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def view(function: Function) -> Function:
    """Paste in a function that returns part of an array, which a compiled one may not do."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
