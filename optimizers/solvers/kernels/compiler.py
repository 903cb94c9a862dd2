"""How kernels are compiled and cached, and the array types they take."""

import hashlib
import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Flags too are 8 bytes wide: on AVX-512, numba has miscompiled masked stores to narrower types.
Ints = NDArray[np.int64]

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise. Infinities keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    # Callers own all memory, which spares the kernels atomic reference counts on every call.
    "_nrt": False,
}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_FINGERPRINT = hashlib.sha256(_SOURCES).hexdigest()[:8]


def _cached(compile_: Callable[..., Any], function: Function) -> Function:
    # numba watches only a function's own file, so the cache's name covers those it calls too.
    function.__qualname__ = f"{function.__name__}_{_FINGERPRINT}"
    try:
        return cast(Function, compile_(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, compile_(**_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    return _cached(numba.njit, function)


def callback(function: Function, result: Any, *arguments: Any) -> Function:
    """Compile a function that kernels take as an argument, for values like these.

    numba compiles a routine again into every caller, which takes too long for a large one.
    """
    signature = numba.typeof(result)(*map(numba.typeof, arguments))
    return _cached(partial(numba.cfunc, signature), function)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inline(function: Function) -> Function:
    """Compile a small routine into its callers."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def view(function: Function) -> Function:
    """Paste in a function that returns part of an array, which a compiled one may not do."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _Stopwatch(event.Listener):
    """Adds up the time spent compiling or loading kernels. numba's lock serialises the calls."""

    seconds = 0.0
    _depth = 0
    _started = 0.0

    def on_start(self, _: event.Event) -> None:
        if self._depth == 0:
            self._started = time.monotonic()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        if self._depth == 1:
            self.seconds += time.monotonic() - self._started
        self._depth -= 1

    def read(self) -> float:
        return self.seconds + (time.monotonic() - self._started if self._depth else 0.0)


class _Announcer(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache."""

    _said = False

    def on_start(self, happening: event.Event) -> None:
        ours = happening.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self._said:
            self._said = True
            logging.getLogger(__name__).info(
                "Compiling the solver for this machine. It takes about a minute, this once."
            )

    def on_end(self, _: event.Event) -> None:
        """There is nothing to add."""


_stopwatch = _Stopwatch()
event.register("numba:compiler_lock", _stopwatch)
event.register("numba:compile", _Announcer())


def solver_time() -> float:
    """Seconds on a clock that stands still while kernels compile."""
    return time.monotonic() - _stopwatch.read()
