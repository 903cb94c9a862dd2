"""The two engines behind one call: solve a node's relaxation."""

import threading

from sparsefolio.optimizers.solvers.kernels import linear, quadratic
from sparsefolio.optimizers.solvers.kernels.compiler import callback, kernel
from sparsefolio.optimizers.solvers.kernels.limits import Limits, Node, Outcome, Relax
from sparsefolio.optimizers.solvers.kernels.linear import Linear
from sparsefolio.optimizers.solvers.kernels.quadratic import Quadratic

Engine = Quadratic | Linear

_compiled: dict[type, Relax] = {}
_lock = threading.Lock()


def relax_with(engine: Engine, limits: Limits) -> Relax:
    """The engine's `relax`, for a kernel to call. It is compiled when first asked for."""
    with _lock:
        if type(engine) not in _compiled:
            source: Relax = quadratic.relax if isinstance(engine, Quadratic) else linear.relax
            node = Node(limits.required, limits.low, 0, 0, 0.0, 0.0)
            outcome = Outcome(0.0, 0.0, 0.0)
            _compiled[type(engine)] = callback(source, outcome, engine, limits, node)
        return _compiled[type(engine)]


def solve_relaxation(engine: Engine, limits: Limits, node: Node) -> Outcome:
    return Outcome(*_call(relax_with(engine, limits), engine, limits, node))


@kernel
def _call(relax: Relax, engine: Engine, limits: Limits, node: Node) -> tuple[float, float, float]:
    bound, slope, risk = relax(engine, limits, node)
    return bound, slope, risk
