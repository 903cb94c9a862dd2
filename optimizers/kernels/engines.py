"""What the tree asks of an engine. The engine's type picks the code when a kernel is compiled."""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from sparsefolio.optimizers.kernels import linear, quadratic
from sparsefolio.optimizers.kernels.compiler import OPTIONS, Floats, kernel
from sparsefolio.optimizers.kernels.limits import Limits, Node, Outcome
from sparsefolio.optimizers.kernels.linear import Linear
from sparsefolio.optimizers.kernels.quadratic import Quadratic

Engine = Quadratic | Linear


def _by_engine(for_quadratic: Callable[..., Any], for_linear: Callable[..., Any]) -> Any:
    def method(engine: Any, limits: Any, argument: Any) -> Any:
        raise TypeError("only kernels can call an engine")

    @overload(method, jit_options=OPTIONS | {"forceinline": True})
    def _choose(engine: Any, limits: Any, argument: Any) -> Any:
        chosen = for_quadratic if engine.instance_class is Quadratic else for_linear

        def call(engine: Any, limits: Any, argument: Any) -> Any:
            return chosen(engine, limits, argument)

        return call

    return method


relax: Callable[[Engine, Limits, Node], Outcome] = _by_engine(quadratic.relax, linear.relax)
risk: Callable[[Engine, Limits, Floats], float] = _by_engine(quadratic.risk, linear.risk)


@kernel
def solve_relaxation(engine: Engine, limits: Limits, node: Node) -> tuple[float, float, int, float]:
    """The node's `Outcome`, then the risk of the weights that it ended on."""
    bound, slope, status = relax(engine, limits, node)
    return bound, slope, status, risk(engine, limits, node.start)
