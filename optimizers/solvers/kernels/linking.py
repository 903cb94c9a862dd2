"""A numba pipeline for routines that only kernels call, which leaves their code to be linked in.

By itself numba optimises every function together with all that it calls, and makes machine code
of it. For a routine that is wasted, since each kernel does both again. These parts of numba are
not public: `compiler.py` does without this module if it cannot be imported, and a method that is
renamed is simply not overridden.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    def set_env(self, *_: Any) -> None:
        """Without machine code, there is nowhere to put a function's Python environment."""


class _ForLinking(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NoEngine()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        """The kernel's own turn is enough."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class LinkOnly(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
