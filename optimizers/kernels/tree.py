"""Depth-first branch and bound on which assets are held, for many targets at once.

A node's bound is linear in the target, so one relaxation usually settles the node for all the
neighbouring targets too, and they share one tree.
"""

from typing import NamedTuple

import numpy as np

from sparsefolio.optimizers.kernels import engines
from sparsefolio.optimizers.kernels.compiler import Floats, Ints, inline, kernel, routine
from sparsefolio.optimizers.kernels.engines import Engine
from sparsefolio.optimizers.kernels.limits import (
    DUST,
    FEASIBILITY,
    FREE,
    IN,
    INFEASIBLE,
    OUT,
    SOLVED,
    Limits,
    Node,
    Outcome,
    choose,
    meets_rows,
)
from sparsefolio.optimizers.kernels.vectors import copy

SETTLED = np.inf  # a node's bound at a target that needs it no more
NONE = -1


class Stack(NamedTuple):
    """The open nodes, the next one last."""

    states: Ints
    starts: Floats
    bounds: Floats  # by node and target


class Tolerance(NamedTuple):
    relative: float
    absolute: float


class Board(NamedTuple):
    """What is known at each target."""

    targets: Floats
    risks: Floats  # of the best portfolios; without one, more than any portfolio can have
    weights: Floats
    floors: Floats  # no portfolio that has been ruled out has less risk
    tolerance: Tolerance


@inline
def _cutoff(board: Board, point: int) -> float:
    risk = board.risks[point]
    return risk - max(board.tolerance.relative * abs(risk), board.tolerance.absolute)


@inline
def _settle(board: Board, bounds: Floats, point: int) -> None:
    board.floors[point] = min(board.floors[point], bounds[point])
    bounds[point] = SETTLED


@routine
def _propagate(limits: Limits, state: Ints) -> tuple[int, int]:
    """Fix what the counts decide. Returns the assets needed and the slots; too few if they clash."""
    for count in range(len(limits.most)):
        members, held = limits.members[count], 0
        for asset in range(len(state)):
            held += members[asset] * (state[asset] == IN)
        if held > limits.most[count]:
            return 1, 0
        if held == limits.most[count]:
            for asset in range(len(state)):
                if members[asset] and state[asset] == FREE:
                    state[asset] = OUT
    held, free, capacity, widest = 0, 0, 0.0, 0.0
    for asset in range(len(state)):
        held += state[asset] == IN
        free += state[asset] == FREE
        capacity += limits.high[asset] if state[asset] == IN else 0.0
        widest = max(widest, limits.high[asset] if state[asset] == FREE else 0.0)
    slots = min(limits.most[0] - held, free)
    if capacity + slots * widest < 1 - FEASIBILITY:
        return 1, 0
    return max(limits.fewest - held, 0), slots


@inline
def _next_point(bounds: Floats) -> int:
    """The middle of the first run of open targets: a line through it reaches most of them."""
    first = 0
    while first < len(bounds) and bounds[first] == SETTLED:
        first += 1
    end = first
    while end < len(bounds) and bounds[end] != SETTLED:
        end += 1
    return (first + end) // 2 if first < end else NONE


@routine
def _offender(engine: Engine, limits: Limits, node: Node) -> int:
    """The free asset to branch on because the weights break a count or a minimum, if they do."""
    state, weights = node.state, node.start
    for count in range(len(limits.most)):
        held, pick, largest = 0, NONE, 0.0
        for asset in range(len(state)):
            if limits.members[count, asset] and (state[asset] == IN or weights[asset] > DUST):
                held += 1
                size = weights[asset] * engine.priority[asset]
                if state[asset] == FREE and size > largest:
                    pick, largest = asset, size
        if held > limits.most[count]:
            return pick
    held, crumb, outsider = 0, NONE, NONE
    for asset in range(len(state)):
        if state[asset] != FREE:
            continue
        if weights[asset] > DUST:
            held += 1
            too_small = weights[asset] < limits.low[asset] - DUST
            if too_small and (crumb == NONE or weights[asset] < weights[crumb]):
                crumb = asset
        elif outsider == NONE or engine.prices[asset] < engine.prices[outsider]:
            outsider = asset
    return outsider if crumb == NONE and held < node.needed else crumb


@inline
def _largest_free(node: Node) -> int:
    pick = NONE
    for asset in range(len(node.state)):
        if node.state[asset] == FREE and (pick == NONE or node.start[asset] > node.start[pick]):
            pick = asset
    return pick


@routine
def _fix_by_price(
    engine: Engine, board: Board, node: Node, bounds: Floats, outcome: Outcome
) -> bool:
    """Decide each asset whose other choice would lift the bound past every open cutoff.

    Returns whether one was fixed in, which changes the relaxation.
    """
    margin = 0.0
    for point in range(len(bounds)):
        if bounds[point] != SETTLED:
            bound = outcome.bound + outcome.slope * (board.targets[point] - node.target)
            margin = max(margin, board.risks[point] - bound)
    choice, changed = choose(engine.prices, node, engine.cheapest), False
    for asset in range(len(node.state)):
        if node.state[asset] == FREE:
            if engine.prices[asset] - choice.displaced > margin:
                node.state[asset] = OUT
                changed |= node.start[asset] > DUST
            elif choice.substitute - engine.prices[asset] > margin:
                node.state[asset] = IN
                changed = True
    return changed


@inline
def _record(engine: Engine, limits: Limits, board: Board, node: Node, point: int) -> float:
    """Keep the node's weights if they are the best so far, and return their risk."""
    if not meets_rows(limits, node.start, node.target):
        return -np.inf
    risk = engines.risk(engine, limits, node.start)
    if risk < board.risks[point]:
        board.risks[point] = risk
        copy(node.start[: len(node.state)], board.weights[point])
    return risk


@routine
def _visit(engine: Engine, limits: Limits, board: Board, stack: Stack, top: int) -> int:
    """Solve the top node at one target. Returns the asset to branch on, if it is time to."""
    state, bounds = stack.states[top], stack.bounds[top]
    needed, slots = _propagate(limits, state)
    point = _next_point(bounds)
    if needed > slots:
        bounds[:] = SETTLED
        return NONE
    cutoff = _cutoff(board, point)
    enough = cutoff if bounds[point] > -np.inf else -np.inf
    node = Node(state, stack.starts[top], needed, slots, board.targets[point], cutoff, enough)
    outcome = engines.relax(engine, limits, node)
    for other in range(len(bounds)):
        bound = outcome.bound + outcome.slope * (board.targets[other] - node.target)
        if bound > bounds[other]:
            bounds[other] = bound
    if outcome.status == INFEASIBLE:
        bounds[point] = SETTLED
    pick = _offender(engine, limits, node) if bounds[point] < cutoff else NONE
    if outcome.status == SOLVED and pick == NONE:
        risk = _record(engine, limits, board, node, point)
        if slots == 0:
            bounds[point] = max(bounds[point], risk)
    for other in range(len(bounds)):
        if bounds[other] >= _cutoff(board, other) or (slots == 0 and other == point):
            _settle(board, bounds, other)
    if bounds[point] == SETTLED:
        return NONE
    if outcome.bound > -np.inf and _fix_by_price(engine, board, node, bounds, outcome):
        return NONE
    return pick if pick != NONE and state[pick] == FREE else _largest_free(node)


@kernel
def explore(
    engine: Engine, limits: Limits, board: Board, stack: Stack, size: int, work: int
) -> int:
    """Work on a stack of `size` nodes until `work` is done. Returns how many nodes are left."""
    engine.work[0] = 0
    while size > 0:
        top = size - 1
        if _next_point(stack.bounds[top]) == NONE:
            size -= 1
            continue
        if engine.work[0] >= work:
            break
        engine.work[0] += 1000 + 30 * len(limits.low)
        pick = _visit(engine, limits, board, stack, top)
        if pick != NONE:
            copy(stack.states[top], stack.states[size])
            copy(stack.starts[top], stack.starts[size])
            copy(stack.bounds[top], stack.bounds[size])
            stack.states[top, pick], stack.states[size, pick] = OUT, IN
            size += 1
    return size
