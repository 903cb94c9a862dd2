"""Time spent compiling kernels: it is announced, and it counts against no time limit."""

import gc
import logging
import time
from typing import Any

_KERNELS = f"{__package__}.kernels"


class _Stopwatch:
    """Adds up the time spent compiling or loading kernels. numba's lock serialises the calls.

    It pauses the garbage collector meanwhile, which would search numba's many objects in vain.
    """

    seconds = 0.0
    _depth = 0
    _started = 0.0
    _collecting = False

    def on_start(self, _: Any) -> None:
        if self._depth == 0:
            self._started, self._collecting = time.monotonic(), gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        if self._depth == 1:
            self.seconds += time.monotonic() - self._started
            if self._collecting:
                gc.enable()
        self._depth -= 1

    def read(self) -> float:
        return self.seconds + (time.monotonic() - self._started if self._depth else 0.0)


class _Announcer:
    """Explains the wait, once, when a kernel is not in the cache."""

    _said = False

    def on_start(self, happening: Any) -> None:
        try:
            ours = happening.data["dispatcher"].py_func.__module__.startswith(_KERNELS)
        except (AttributeError, KeyError, TypeError):
            return
        if ours and not self._said:
            self._said = True
            logging.getLogger(__name__).info(
                "Compiling the solver for this machine. It takes under a minute, this once."
            )

    def on_end(self, _: Any) -> None:
        """There is nothing to add."""


def _listen(kind: str, listener: type) -> Any:
    """An instance that hears numba's events. They are not public, so it may hear none."""
    try:
        from numba.core import event

        instance = type(listener.__name__, (listener, event.Listener), {})()
        event.register(kind, instance)
    except (ImportError, AttributeError, TypeError, ValueError):
        return listener()
    return instance


_stopwatch: _Stopwatch = _listen("numba:compiler_lock", _Stopwatch)
_listen("numba:compile", _Announcer)


def solver_time() -> float:
    """Seconds on a clock that stands still while kernels compile."""
    return time.monotonic() - _stopwatch.read()
