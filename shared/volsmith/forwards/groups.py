"""Sums, medians and lines over the rows of each expiry, for all expiries at once."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.kernels._parity import group_medians, robust_lines

# A normal distribution's standard deviation over its median absolute deviation.
MAD_TO_DEVIATION = 1.4826


@dataclass(frozen=True, slots=True, eq=False)
class Lines:
    """A robust line for each group, NaN where it is empty. `level` is its value at `centre`.

    `scatter` is the misfit in units of the points' error bars, and scales the line's own errors.
    `trust` is a number for each point: near 1 on the line, and near 0 for an outlier.
    """

    centre: Floats
    level: Floats
    slope: Floats
    level_error: Floats
    slope_error: Floats
    scatter: Floats
    trust: Floats


class Groups:
    """Rows in the order of their expiries. `index` is each row's expiry, of `count` in all."""

    def __init__(self, index: Ints, count: int) -> None:
        self.index = index
        self.count = count
        self.starts: Ints = np.searchsorted(index, np.arange(count + 1))
        self.sizes: Ints = self.starts[1:] - self.starts[:-1]

    def select(self, rows: Bools | Ints) -> "Groups":
        return Groups(self.index[rows], self.count)

    def sum(self, values: Floats | Bools) -> Floats:
        return self._reduce(np.add, values.astype(np.float64, copy=False), 0.0)

    def max(self, values: Floats) -> Floats:
        return self._reduce(np.maximum, values, np.nan)

    def min(self, values: Floats) -> Floats:
        return self._reduce(np.minimum, values, np.nan)

    def mean(self, values: Floats, weights: Floats) -> Floats:
        total = self.sum(weights)
        return self.sum(values * weights) / np.where(total > 0, total, np.nan)

    def median(self, values: Floats, weights: Floats | None = None) -> Floats:
        weights = np.ones(len(values)) if weights is None else weights
        return group_medians(self.starts, values, weights)

    def lines(self, x: Floats, y: Floats, error: Floats, expected_scatter: float) -> Lines:
        rows, trust = robust_lines(self.starts, x, y, error, expected_scatter)
        return Lines(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], trust)

    def levels(self, y: Floats, error: Floats, expected_scatter: float) -> Lines:
        """Robust means: lines held flat."""
        return self.lines(np.zeros(len(y)), y, error, expected_scatter)

    def neighbour(self, values: Floats, offset: int) -> Floats:
        """The value `offset` rows on, or NaN where that is outside the row's group."""
        result = np.full(len(values), np.nan)
        near, far = slice(None, -abs(offset)), slice(abs(offset), None)
        here, there = (near, far) if offset > 0 else (far, near)
        np.copyto(result[here], values[there], where=self.index[here] == self.index[there])
        return result

    def _reduce(self, operation: np.ufunc, values: Floats, empty: float) -> Floats:
        result = np.full(self.count, empty)
        filled = self.sizes > 0
        result[filled] = operation.reduceat(values, self.starts[:-1][filled])
        return result
