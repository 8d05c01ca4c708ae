"""A surface's desk analytics, for users: arguments broadcast, and scalars give scalars."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from volsmith.analytics import deltas, distribution, replication, tables, term
from volsmith.analytics.deltas import DeltaConvention
from volsmith.analytics.replication import Moments
from volsmith.analytics.scenarios import Scenario, Sticky
from volsmith.analytics.term import EarningsMove
from volsmith.api.table import Table
from volsmith.arrays import Floats, Numbers, finite, flatten, positive, restore
from volsmith.calibration.result import Calibration
from volsmith.calibration.scenario import under_scenario
from volsmith.errors import InputError
from volsmith.market.time import ONE_DAY
from volsmith.surface.vol_surface import Expiries, VolSurface


class AnalyticsMethods:
    """A call's delta is positive and a put's negative. Tables default to the fitted expiries."""

    calibration: Calibration

    if TYPE_CHECKING:

        def __init__(self, calibration: Calibration) -> None: ...

    def atm_vol(self, expiry: Expiries) -> Numbers:
        """The vol at the forward."""
        return self._per_expiry(term.atm_vol, expiry)

    def forward_vol(self, start: Expiries, end: Expiries) -> Numbers:
        """The at-the-money vol between two expiries; NaN if total variance falls between them."""
        return self._at(term.forward_vol, self._vols.years(start), end)

    def strike_by_delta(
        self, delta: ArrayLike, expiry: Expiries, convention: DeltaConvention = "forward"
    ) -> Numbers:
        """The strike with this Black delta, at its own vol."""
        return self._at(deltas.strike_by_delta, finite("delta", delta), expiry, convention)

    def vol_by_delta(
        self, delta: ArrayLike, expiry: Expiries, convention: DeltaConvention = "forward"
    ) -> Numbers:
        """The vol at `strike_by_delta`."""
        return self._at(deltas.vol_by_delta, finite("delta", delta), expiry, convention)

    def risk_reversal(
        self, delta: ArrayLike, expiry: Expiries, convention: DeltaConvention = "forward"
    ) -> Numbers:
        """The call's vol less the put's, at a delta such as 0.25."""
        return self._at(deltas.risk_reversal, finite("delta", delta), expiry, convention)

    def butterfly(
        self, delta: ArrayLike, expiry: Expiries, convention: DeltaConvention = "forward"
    ) -> Numbers:
        """The mean of the call's and the put's vols, less the vol at the forward."""
        return self._at(deltas.butterfly, finite("delta", delta), expiry, convention)

    def variance_swap(self, expiry: Expiries) -> Numbers:
        """The fair strike, as a vol, by replication."""
        return self._per_expiry(replication.variance_swap, expiry)

    def vol_index(self, days: float = 30.0) -> float:
        """A VIX-style index, as a decimal, from the variance swaps either side of `days`."""
        return replication.vol_index(self._vols, days)

    def density(self, strike: ArrayLike, expiry: Expiries) -> Numbers:
        """The risk-neutral density of the underlying at the expiry, per unit of its price."""
        return self._at(distribution.density, positive("strike", strike), expiry)

    def probability_below(self, strike: ArrayLike, expiry: Expiries) -> Numbers:
        """The risk-neutral chance of ending below the strike."""
        return self._at(distribution.probability_below, positive("strike", strike), expiry)

    def quantile(self, probability: ArrayLike, expiry: Expiries) -> Numbers:
        """The inverse of `probability_below`."""
        return self._at(distribution.quantile, finite("probability", probability), expiry)

    def moments(self, expiry: Expiries) -> Moments[Numbers]:
        """The mean, standard deviation, skewness and kurtosis of ln(S/F) at the expiry."""
        years = self._vols.years(expiry)
        values = replication.moments(self._vols, years.ravel())
        return Moments(*(restore(each, years.shape) for each in values))

    def earnings_moves(self) -> tuple[EarningsMove, ...]:
        """The move that the surface prices for each event that it was fitted with."""
        return term.earnings_moves(self._vols)

    def scenario(
        self,
        *,
        spot: float = 0.0,
        vol: float = 0.0,
        days: float = 0.0,
        sticky: Sticky = "moneyness",
    ) -> Self:
        """The surface `days` later, with the spot up by the share `spot` and `vol` added to vols.

        It prices and analyzes like any other, but has no quotes or certificate and can't be saved.
        """
        return type(self)(under_scenario(self.calibration, Scenario(spot, vol, days, sticky)))

    def term_structure(
        self, expiry: Expiries | None = None, convention: DeltaConvention = "forward"
    ) -> Table:
        """Forwards, ATM and forward vols, variance swaps, risk reversals and butterflies."""
        return Table(tables.term_structure(self._vols, self._listed(expiry), convention))

    def delta_grid(
        self,
        days: ArrayLike = tables.GRID_DAYS,
        delta: ArrayLike = tables.GRID_DELTAS,
        convention: DeltaConvention = "forward",
    ) -> Table:
        """Strike and vol at each constant maturity and delta."""
        years = self._listed(positive("days", days) * ONE_DAY)
        return Table(tables.delta_grid(self._vols, years, finite("delta", delta), convention))

    def strike_grid(self, strike: ArrayLike | None = None, expiry: Expiries | None = None) -> Table:
        """Vol, European prices, density and probability at each expiry and strike."""
        return Table(tables.strike_grid(self._vols, self._listed(expiry), strike))

    def quantile_table(
        self, probability: ArrayLike = tables.PROBABILITIES, expiry: Expiries | None = None
    ) -> Table:
        """`quantile` at each expiry and probability."""
        chances = finite("probability", probability)
        return Table(tables.quantiles(self._vols, self._listed(expiry), chances))

    def moment_table(self, expiry: Expiries | None = None) -> Table:
        """`moments` by expiry."""
        return Table(tables.moments(self._vols, self._listed(expiry)))

    def to_quantlib(self, strike: ArrayLike | None = None, expiry: Expiries | None = None) -> Any:
        """A QuantLib Black vol structure, sampled on a grid. It needs the `quantlib` extra."""
        from volsmith.api.quantlib import black_vol_structure

        return black_vol_structure(self._vols, strike, expiry)

    @property
    def _vols(self) -> VolSurface:
        return self.calibration.surface

    def _listed(self, expiry: Expiries | None) -> Floats:
        years = self._vols.variance.expiries if expiry is None else self._vols.years(expiry).ravel()
        if not years.size:
            raise InputError("There is no expiry to make a table for. Pass one.", "expiry")
        return years

    def _per_expiry(
        self, function: Callable[[VolSurface, Floats], Floats], expiry: Expiries
    ) -> Numbers:
        years = self._vols.years(expiry)
        return restore(function(self._vols, years.ravel()), years.shape)

    def _at(
        self, function: Callable[..., Floats], place: Floats, expiry: Expiries, *options: str
    ) -> Numbers:
        shape, columns = flatten(place, self._vols.years(expiry))
        return restore(function(self._vols, *columns, *options), shape)
