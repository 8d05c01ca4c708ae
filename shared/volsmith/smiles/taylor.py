"""Arithmetic that carries two derivatives, so that a formula written once gives its own jet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from volsmith.arrays import Bools, Floats, Numbers
from volsmith.smiles.protocol import SmileJet

Operand: TypeAlias = "Taylor | Numbers"


@dataclass(slots=True)
class Taylor:
    value: Floats
    slope: Numbers = 0.0
    curvature: Numbers = 0.0

    # Makes an array on the left of an operator defer to this class.
    __array_ufunc__ = None

    def jet(self) -> SmileJet:
        zero = np.zeros_like(self.value)
        return SmileJet(self.value, self.slope + zero, self.curvature + zero)

    def through(self, value: Floats, first: Numbers, second: Numbers) -> "Taylor":
        """The chain rule, for a function with this value and these derivatives at `self.value`."""
        return Taylor(value, first * self.slope, first * self.curvature + second * self.slope**2)

    def __add__(self, other: Operand) -> "Taylor":
        if not isinstance(other, Taylor):
            return Taylor(self.value + other, self.slope, self.curvature)
        return Taylor(
            self.value + other.value, self.slope + other.slope, self.curvature + other.curvature
        )

    def __mul__(self, other: Operand) -> "Taylor":
        if not isinstance(other, Taylor):
            return Taylor(self.value * other, self.slope * other, self.curvature * other)
        cross = 2 * self.slope * other.slope
        return Taylor(
            self.value * other.value,
            self.slope * other.value + self.value * other.slope,
            self.curvature * other.value + cross + self.value * other.curvature,
        )

    def __truediv__(self, other: Operand) -> "Taylor":
        if not isinstance(other, Taylor):
            return self * (1 / other)
        value = self.value / other.value
        slope = (self.slope - value * other.slope) / other.value
        curvature = self.curvature - 2 * slope * other.slope - value * other.curvature
        return Taylor(value, slope, curvature / other.value)

    def __neg__(self) -> "Taylor":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Taylor":
        return self + -other

    def __rsub__(self, other: Numbers) -> "Taylor":
        return -self + other

    def __radd__(self, other: Numbers) -> "Taylor":
        return self + other

    def __rmul__(self, other: Numbers) -> "Taylor":
        return self * other

    def exp(self) -> "Taylor":
        value = np.exp(self.value)
        return self.through(value, value, value)

    def polynomial(self, coefficients: Sequence[float]) -> "Taylor":
        """The polynomial with these coefficients, the constant first."""
        total = Taylor(np.full_like(self.value, coefficients[-1]))
        for coefficient in reversed(coefficients[:-1]):
            total = total * self + coefficient
        return total

    def where(self, keep: Bools, other: Operand) -> "Taylor":
        """This where `keep` is true, and `other` elsewhere."""
        if not isinstance(other, Taylor):
            other = Taylor(np.asarray(other))
        return Taylor(
            np.where(keep, self.value, other.value),
            np.where(keep, self.slope, other.slope),
            np.where(keep, self.curvature, other.curvature),
        )
