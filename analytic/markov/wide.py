"""Numbers beyond the range of floats.

The chance that 5,000 of 10,000 units are failed may be 1e-7000, and the mean down time is still
the ratio of two such numbers.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from .generator import Array, Mask


@dataclass(frozen=True)
class Wide:
    """The vector mantissa * 2 ** exponent, which has no negative entry."""

    mantissa: Array
    exponent: NDArray[np.int64]

    @classmethod
    def of(cls, values: Array, exponent: int | NDArray[np.int64] = 0) -> "Wide":
        mantissa, own = np.frexp(values)
        return cls(mantissa, own.astype(np.int64) + exponent)

    def __getitem__(self, where: slice | Mask | NDArray[np.integer]) -> "Wide":
        return Wide(self.mantissa[where], self.exponent[where])

    def __setitem__(self, where: Mask | NDArray[np.intp], values: "Wide") -> None:
        self.mantissa[where], self.exponent[where] = values.mantissa, values.exponent

    def floats(self) -> Array:
        with np.errstate(over="ignore"):
            return np.ldexp(self.mantissa, self.exponent)

    def scaled(self, among: Mask) -> tuple[Array, int]:
        """These entries as floats up to 1, the others as 0, and the power of 2 taken out."""
        among = among & (self.mantissa > 0)
        top = int(self.exponent[among].max()) if among.any() else 0
        return np.ldexp(self.mantissa * among, np.minimum(self.exponent - top, 0)), top

    def dot(self, weights: Array) -> Fraction:
        values, top = self.scaled(weights != 0)
        return Fraction(float((values * weights).sum())) * Fraction(2) ** top

    def times(self, factor: Fraction) -> "Wide":
        power = factor.numerator.bit_length() - factor.denominator.bit_length()
        return Wide.of(self.mantissa * float(factor / Fraction(2) ** power), self.exponent + power)

    def normalised(self) -> "Wide":
        return self.times(1 / self.dot(np.ones(len(self.mantissa))))
