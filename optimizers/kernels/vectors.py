"""Vector operations that allocate nothing."""

from typing import Any

from numpy.typing import NDArray

from sparsefolio.optimizers.kernels.compiler import Floats, inline


@inline
def dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@inline
def add_multiple(total: Floats, factor: float, vector: Floats, size: int) -> None:
    for i in range(size):
        total[i] += factor * vector[i]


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
