"""The default smile: a natural cubic spline of total variance, straight beyond its end knots."""

from dataclasses import dataclass, field

from volsmith.arrays import Floats, freeze_fields
from volsmith.errors import InputError
from volsmith.kernels._spline import is_positive, natural_cubic, spline_jet
from volsmith.smiles.protocol import SmileJet

MAX_KNOTS = 400


@dataclass(frozen=True, slots=True, eq=False)
class SplineSmile:
    """`variances` are the total variances at `knots`, which are in log-moneyness."""

    knots: Floats
    variances: Floats
    pieces: Floats = field(init=False, repr=False)

    def __post_init__(self) -> None:
        freeze_fields(self, "knots", "variances")
        knots = self.knots
        if (
            knots.ndim != 1
            or knots.shape != self.variances.shape
            or not 2 <= knots.size <= MAX_KNOTS
        ):
            raise InputError(
                f"A spline needs 2 to {MAX_KNOTS} knots, and one total variance a knot.", "knots"
            )
        object.__setattr__(self, "pieces", natural_cubic(knots, self.variances))
        if not is_positive(knots, self.pieces):
            raise InputError(
                "A spline needs increasing knots, and a positive total variance at every strike.",
                "variances",
            )

    def total_variance(self, log_moneyness: Floats) -> Floats:
        return self.jet(log_moneyness).variance

    def jet(self, log_moneyness: Floats) -> SmileJet:
        return SmileJet(*spline_jet(self.knots, self.pieces, log_moneyness))
