"""Depth-first branch and bound on which assets are held, for many targets at once.

A node's bound is linear in the target, so one relaxation usually settles the node for all the
neighbouring targets too, and they share one tree.
"""

from typing import NamedTuple

import numpy as np

from sparsefolio.optimizers.kernels import branching
from sparsefolio.optimizers.kernels.branching import NONE, Brancher
from sparsefolio.optimizers.kernels.compiler import Floats, Ints, inline, kernel, routine
from sparsefolio.optimizers.kernels.engines import Engine
from sparsefolio.optimizers.kernels.limits import (
    DUST,
    FREE,
    IN,
    INFEASIBLE,
    OUT,
    SOLVED,
    Limits,
    Node,
    Outcome,
    Relax,
    choose,
    meets_rows,
)
from sparsefolio.optimizers.kernels.vectors import copy

SETTLED = np.inf  # a node's bound at a target that needs it no more


class Stack(NamedTuple):
    """The open nodes, the next one last."""

    states: Ints
    teams: Ints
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


@inline
def _largest_free(node: Node) -> int:
    pick = NONE
    for asset in range(len(node.state)):
        if node.state[asset] == FREE and (pick == NONE or node.start[asset] > node.start[pick]):
            pick = asset
    return pick


@routine
def _fix_by_price(
    prices: Floats, cheapest: Floats, board: Board, node: Node, bounds: Floats, outcome: Outcome
) -> bool:
    """Decide each asset whose other choice would lift the bound past every open cutoff.

    Returns whether one was fixed in, which changes the relaxation.
    """
    margin = 0.0
    for point in range(len(bounds)):
        if bounds[point] != SETTLED:
            bound = outcome.bound + outcome.slope * (board.targets[point] - node.target)
            margin = max(margin, board.risks[point] - bound)
    choice, changed = choose(prices, node, cheapest), False
    for asset in range(len(node.state)):
        if node.state[asset] == FREE:
            if prices[asset] - choice.displaced > margin:
                node.state[asset] = OUT
                changed |= node.start[asset] > DUST
            elif choice.substitute - prices[asset] > margin:
                node.state[asset] = IN
                changed = True
    return changed


@routine
def _visit(
    relax: Relax,
    engine: Engine,
    brancher: Brancher,
    limits: Limits,
    board: Board,
    stack: Stack,
    top: int,
) -> int:
    """Solve the top node at one target. Returns how many assets it chose to branch on."""
    state, bounds = stack.states[top], stack.bounds[top]
    needed, slots = branching.propagate(brancher, limits, state, stack.teams[top])
    point = _next_point(bounds)
    if needed > slots:
        bounds[:] = SETTLED
        return 0
    cutoff = _cutoff(board, point)
    node = Node(state, stack.starts[top], needed, slots, board.targets[point], cutoff)
    outcome = relax(engine, limits, node)
    for other in range(len(bounds)):
        bound = outcome.bound + outcome.slope * (board.targets[other] - node.target)
        if bound > bounds[other]:
            bounds[other] = bound
    if outcome.status == INFEASIBLE:
        bounds[point] = SETTLED
    pick = (
        branching.offender(brancher, limits, node, engine.prices)
        if bounds[point] < cutoff
        else NONE
    )
    if outcome.status == SOLVED and pick == NONE and meets_rows(limits, node.start, node.target):
        if outcome.risk < board.risks[point]:
            board.risks[point] = outcome.risk
            copy(node.start[: len(state)], board.weights[point])
        if slots == 0:
            bounds[point] = max(bounds[point], outcome.risk)
    for other in range(len(bounds)):
        if bounds[other] >= _cutoff(board, other) or (slots == 0 and other == point):
            _settle(board, bounds, other)
    if bounds[point] == SETTLED:
        return 0
    if _fix_by_price(engine.prices, engine.cheapest, board, node, bounds, outcome):
        return 0
    if brancher.by_teams and branching.is_crowded(node):
        chosen = branching.choose_team(brancher, limits, node, stack.teams[top])
        if chosen > 0:
            return chosen
    brancher.chosen[0] = pick if pick != NONE and state[pick] == FREE else _largest_free(node)
    return int(brancher.chosen[0] != NONE)


@kernel
def explore(
    relax: Relax,
    engine: Engine,
    brancher: Brancher,
    limits: Limits,
    board: Board,
    stack: Stack,
    size: int,
    work: int,
) -> int:
    """Work on a stack of `size` nodes until `work` is done. Returns how many nodes are left."""
    engine.work[0] = 0
    while size > 0:
        top = size - 1
        if _next_point(stack.bounds[top]) == NONE:
            size -= 1
            continue
        if engine.work[0] >= work or size == len(stack.states):
            break
        engine.work[0] += 1000 + 30 * len(limits.low)
        chosen = _visit(relax, engine, brancher, limits, board, stack, top)
        if chosen > 0:
            copy(stack.states[top], stack.states[size])
            copy(stack.teams[top], stack.teams[size])
            copy(stack.starts[top], stack.starts[size])
            copy(stack.bounds[top], stack.bounds[size])
            branching.split(
                brancher.chosen[:chosen], stack.states[top], stack.teams[size], brancher.sizes
            )
            size += 1
    return size
