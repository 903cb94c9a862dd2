"""Vector operations that allocate nothing."""

from typing import Any

from numpy.typing import NDArray

from sparsefolio.optimizers.kernels.compiler import Floats, inline
from sparsefolio.optimizers.kernels.lanes import WIDTH, add_up, load, multiply_add, spread, store


@inline
def dot(left: Floats, right: Floats, size: int) -> float:
    total = spread(0.0)
    for i in range(0, size, WIDTH):
        total = multiply_add(load(left, i, size), load(right, i, size), total)
    return add_up(total)


@inline
def add_multiple(total: Floats, factor: float, vector: Floats, size: int) -> None:
    factors = spread(factor)
    for i in range(0, size, WIDTH):
        store(total, i, size, multiply_add(factors, load(vector, i, size), load(total, i, size)))


@inline
def copy(source: NDArray[Any], destination: NDArray[Any]) -> None:
    for i in range(len(source)):
        destination[i] = source[i]


@inline
def fill(vector: NDArray[Any], value: float, size: int) -> None:
    for i in range(size):
        vector[i] = value


@inline
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
