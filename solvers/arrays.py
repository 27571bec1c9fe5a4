"""Picks ulab or numpy, and adds the few operations that only numpy has."""

from solvers.scalars import INFINITY as INFINITY
from solvers.scalars import clamp as clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias

    # Typed loosely because two unrelated libraries stand behind these names.
    np: Any
    Array: TypeAlias = Any
    Values: TypeAlias = Any  # an array with a value for each slot, or one number for all of them
else:
    try:
        from ulab import numpy as np
    except ImportError:
        try:
            import numpy as np
        except ImportError:
            np = None  # a board without ulab loads some of the plan's code, but never plans

_NUMPY = hasattr(np, "ufunc")


def clip(values: "Array", low: "Values", high: "Values") -> "Array":
    """`clamp` for arrays; several times quicker than numpy's own on short ones."""
    return np.minimum(np.maximum(values, low), high)


def pick(mask: "Array", chosen: "Values", otherwise: "Values") -> "Array":
    """numpy's `where`, for finite values."""
    weight = mask * 1.0
    return weight * chosen + (1.0 - weight) * otherwise


def running_sum(values: "Array") -> "Array":
    if hasattr(values, "cumsum"):
        return values.cumsum()
    totals, total = np.zeros(len(values)), 0.0
    for index in range(len(values)):
        total += values[index]
        totals[index] = total
    return totals


def first_only(size: int, value: float) -> "Array":
    """Zeros but for the first slot: how a starting state enters a recursion's right-hand side."""
    values = np.zeros(size)
    values[0] = value
    return values


def column(values: "Array") -> "Array":
    return values.reshape((len(values), 1))


def lookup(points: "Array", known_points: "Array", known_values: "Array") -> "Array":
    """Linear interpolation at a matrix of points."""
    if _NUMPY:
        return np.interp(points, known_points, known_values)
    return np.interp(points.flatten(), known_points, known_values).reshape(points.shape)


def places(values: "Array") -> "Array":
    """Whole numbers, in the form that `taken` wants."""
    return values.astype(np.intp) if _NUMPY else values


def taken(matrix: "Array", at: "Array") -> "Array":
    """A matrix's values at some `places`, which count along its rows."""
    if _NUMPY:
        return matrix.take(at)
    return lookup(at, np.linspace(0, matrix.size - 1, matrix.size), matrix.flatten())


def row_ranges(matrix: "Array") -> "tuple[Array, Array]":
    """The least and the most of each row, as columns."""
    if _NUMPY:
        return matrix.min(1, keepdims=True), matrix.max(1, keepdims=True)
    return column(np.min(matrix, axis=1)), column(np.max(matrix, axis=1))
