"""From measured forwards to a curve: the spot, the dividends and the borrow that explain them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.forwards import bootstrap, carry, schedule
from volsmith.forwards.discounting import Discounting
from volsmith.forwards.parity import Measured
from volsmith.forwards.quotes import Quotes
from volsmith.forwards.results import ImpliedDividend
from volsmith.forwards.settings import Settings
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.time import years_after

# Forecasts may all be out by this share, and drift apart by as much in a year.
FORECAST_ERROR = 0.2
# And each may be out on its own by this share.
OWN_ERROR = 0.15
# The doubt left in a dividend that was found before the first expiry, as a share of it.
IMMINENT_ERROR = 0.02
# Dividends implied at more than this times their forecast are mostly borrow, which may not last.
GREATEST_CORRECTION = 3.0
# No forward is known better than this share of itself.
LEAST_ERROR = 1e-7


@dataclass(frozen=True, slots=True, eq=False)
class Attribution:
    """`unblended` has the same forwards as `curve` at the expiries, and the borrow as its carry."""

    curve: ForwardCurve
    unblended: ForwardCurve
    dividends: tuple[ImpliedDividend, ...]
    forward_error: Floats
    is_overruled: Bools
    is_spot_stated: bool


class Attributor:
    """Builds curves for one chain, as often as its forwards are measured anew."""

    def __init__(self, quotes: Quotes, settings: Settings) -> None:
        self.chain, self.years, self.settings = quotes.chain, quotes.years, settings
        self.expected = schedule.expected_dividends(self.chain, self.years[-1], settings.dividends)
        self._times: dict[date, float] = {}

    @property
    def may_find(self) -> bool:
        """Whether the quotes may show dividends that the schedule lacks, or has on other dates."""
        if not self.settings.dividends.find or self.chain.kind != "equity":
            return False
        expected = self.expected
        if not expected.is_complete or expected.lapsed:
            return True
        forecasts = [each for each in expected.dividends if each.source != "declared"]
        return bool(forecasts) and self.times(forecasts[:1])[0] < self.years[-1] + 0.1

    def times(self, dividends: Sequence[ImpliedDividend]) -> Floats:
        return self._times_of([each.ex_date for each in dividends])

    def _times_of(self, days: list[date]) -> Floats:
        new = [day for day in days if day not in self._times]
        if new:
            self._times.update(zip(new, schedule.ex_years(self.chain, new).tolist(), strict=True))
        return np.array([self._times[day] for day in days])

    def dates(self, found: Sequence[ImpliedDividend]) -> list[date]:
        return [
            each.ex_date for each in schedule.reconcile(self.expected, found, self.chain.exchange)
        ]

    def carried_forwards(self, discounting: Discounting) -> Floats:
        """What the stated spot and the expected dividends alone say of the forwards, or NaN."""
        if self.chain.spot is None or self.chain.kind == "futures":
            return np.full(len(self.years), np.nan)
        prepaid = self.chain.spot - self._taken(discounting, self.expected.dividends)
        return np.where(prepaid > 0, prepaid, np.nan) / discounting.discount

    def _taken(self, discounting: Discounting, dividends: Sequence[ImpliedDividend]) -> Floats:
        """The present value of the dividends up to each expiry."""
        times = self.times(dividends)
        present = np.array([each.amount for each in dividends]) * discounting.rates.discount(times)
        return np.append(0.0, np.cumsum(present))[np.searchsorted(times, self.years, "right")]

    def still_ahead(self, dividends: Sequence[ImpliedDividend]) -> tuple[ImpliedDividend, ...]:
        """The found dividends that go ex between this chain's expiries."""
        found = [each for each in dividends if each.source == "found" and self.may_find]
        return tuple(
            replace(each, error=0.0)
            for each, years in zip(found, self.times(found), strict=True)
            if self.years[0] < years < self.years[-1] and 0 < each.amount < math.inf
        )

    def find(
        self,
        measured: Measured,
        discounting: Discounting,
        likely: Sequence[ImpliedDividend] = (),
        veiled: Floats | None = None,
    ) -> list[ImpliedDividend]:
        """The dividends that show as steps. It takes less to confirm those that are `likely`.

        `veiled` is what each expiry's calls gain by early exercise, over what was allowed for.
        """
        if not (self.may_find and measured.known.any()):
            return []
        declared = [each for each in self.expected.dividends if each.source == "declared"]
        levels, scale, _ = self._levels(measured, discounting, declared)
        stated = np.log(self.chain.spot) if self.chain.spot else None
        opens, closes = (
            self._times_of([getattr(each, end) for each in likely])
            for end in ("earliest", "latest")
        )
        sizes = np.array([each.amount for each in likely]) / np.nanmax(scale)
        hints = list(map(carry.Step, opens, closes, sizes))
        significance, found = self.settings.dividends.least_significance, []
        for step in carry.find_steps(levels, stated, significance, hints):
            days = schedule.sessions_between(self.chain, step.start, step.end)
            if days and days[0] > self.expected.settled_until:
                amount = float(
                    -np.expm1(-step.size) * scale[np.searchsorted(self.years, step.start)]
                )
                dated = [each.ex_date for each in likely if days[0] <= each.ex_date <= days[-1]]
                # Calls gain most from a dividend just before they expire.
                end = np.searchsorted(self.years, step.end)
                is_late = veiled is not None and veiled[end] > amount / 2 and len(days) > 12
                day = days[len(days) * 3 // 4] if is_late else (*dated, days[len(days) // 3])[0]
                found.append(ImpliedDividend(day, amount, 0.0, "found", days[0], days[-1]))
        return schedule.evened(found)

    def attribute(
        self,
        measured: Measured,
        discounting: Discounting,
        found: Sequence[ImpliedDividend],
        spot: float | None = None,
        is_draft: bool = False,
    ) -> Attribution:
        """The curve through the forwards. A `spot`, if passed, is not questioned.

        A draft only prices the listed options, and lacks later dividends that are not cash.
        """
        dividends = schedule.reconcile(self.expected, found, self.chain.exchange)
        if self.chain.kind == "futures":
            return self._futures(measured, discounting)
        if is_draft and self.settings.dividends.blend:
            horizon = max(self.years[-1], self.settings.dividends.part_cash_years)
            end = years_after(self.chain.as_of, horizon).date()
            dividends = [
                each for each in dividends if each.ex_date <= end or each.source == "declared"
            ]
        times = self.times(dividends)
        stated = spot or self.chain.spot
        levels, _, taken = self._levels(measured, discounting, dividends)
        is_open = np.array([each.source != "declared" for each in dividends], np.bool_)
        is_open &= times <= self.years[measured.known][-1]
        amounts = np.array([each.amount for each in dividends])
        prepaid = np.interp(
            self.years, self.years[measured.known], np.exp(levels.value[measured.known])
        )
        paid = times[is_open] <= self.years[:, None]
        effects = -(paid * discounting.rates.discount(times[is_open])) / prepaid[:, None]
        smoothed = carry.smooth_levels(
            levels,
            np.log(stated) if stated else None,
            spot is not None or not self.settings.forwards.imply_spot,
            *self._lumps(),
            effects,
            self._doubts([dividends[i] for i in np.flatnonzero(is_open)], times[is_open]),
            may_overrule=self.chain.exercise == "american",
        )
        spot = stated if stated and smoothed.is_stated else float(np.exp(smoothed.spot))
        forwards = np.maximum(np.exp(smoothed.value) - taken, 0) / discounting.discount
        errors, corrected = np.zeros(len(dividends)), amounts.copy()
        errors[is_open] = smoothed.correction_error
        corrected[is_open] = np.maximum(amounts[is_open] + smoothed.correction, 0)
        keeps_raw = (
            self.settings.forwards.method == "dividend" or self.settings.smoothing.floor_at_zero
        )
        if keeps_raw and not is_draft:
            forwards = np.where(smoothed.is_overruled, forwards, measured.forward)
        forwards = np.where(forwards > 0, forwards, measured.forward)
        # A draft keeps borrow apart under either method, or its early exercise would be wrong.
        if self.settings.forwards.method == "dividend" and not is_draft:
            present = discounting.rates.discount(times)
            shared, forwards = _shared_dividends(
                spot, self.years, measured, discounting.discount, times, amounts * present, is_open
            )
            corrected = shared / present
        corrected = self._extrapolated(dividends, times, amounts, corrected, is_open)
        dividends = [
            each
            if each.source == "declared"
            else ImpliedDividend(
                each.ex_date,
                amount,
                max(error, each.error),
                each.source,
                each.earliest,
                each.latest,
            )
            for each, amount, error in zip(
                dividends, corrected.tolist(), errors.tolist(), strict=True
            )
        ]
        dividends = [
            each
            for each in dividends
            if each.source != "found" or each.amount > carry.LEAST_STEP * spot / 2
        ]
        curves = self._curves(spot, discounting, measured.known, forwards, dividends)
        if not is_draft:
            dividends = self._as_paid(dividends, curves[1])
        error = smoothed.error * np.exp(smoothed.value) / discounting.discount
        return Attribution(
            *curves, tuple(dividends), error, smoothed.is_overruled, smoothed.is_stated
        )

    def _as_paid(
        self, dividends: list[ImpliedDividend], curve: ForwardCurve
    ) -> list[ImpliedDividend]:
        """Projected dividends past the last forward are yields, so their amounts follow it."""
        if not curve.proportional.any():
            return dividends
        day = np.searchsorted(curve.ex_years, self.times(dividends))
        totals = np.bincount(day, [each.amount for each in dividends])
        growth = bootstrap.cash_amounts(curve) / np.where(totals > 0, totals, 1)
        return [
            replace(each, amount=each.amount * factor) if share else each
            for each, factor, share in zip(
                dividends, growth[day].tolist(), curve.proportional[day], strict=True
            )
        ]

    def _futures(self, measured: Measured, discounting: Discounting) -> Attribution:
        """Each expiry has an underlying of its own, so none corrects another, or implies a spot."""
        known = measured.known
        spot = self.chain.spot or float(measured.forward[known][0])
        curves = self._curves(spot, discounting, known, measured.forward, [])
        nearest = np.abs(self.years[:, None] - self.years[known]).argmin(axis=1)
        doubt = np.abs(curves[0].forward(self.years) - measured.forward[known][nearest])
        error = np.hypot(measured.error[known][nearest], doubt)
        return Attribution(*curves, (), error, np.zeros_like(known), self.chain.spot is not None)

    def _levels(
        self, measured: Measured, discounting: Discounting, dividends: Sequence[ImpliedDividend]
    ) -> tuple[carry.Levels, Floats, Floats]:
        """The levels, the discounted forwards with the dividends put back, and those dividends."""
        taken = self._taken(discounting, dividends)
        whole = measured.forward * discounting.discount + taken
        error = np.maximum(measured.error * discounting.discount / whole, LEAST_ERROR)
        return carry.Levels(self.years, np.log(whole), error), whole, taken

    def _lumps(self) -> tuple[float, float]:
        """The carry's roughness, and the time after which whole dividends may be missing."""
        if self.expected.is_complete and self.chain.kind == "equity":
            return carry.SCHEDULED_LUMPS, np.inf
        if self.chain.kind == "index":
            return carry.INDEX_LUMPS, np.inf
        return carry.UNSCHEDULED_LUMPS, float(self.times(self.expected.dividends).max(initial=0.0))

    def _doubts(self, dividends: Sequence[ImpliedDividend], times: Floats) -> carry.Doubts:
        """Forecasts that lie between the same two expiries keep their ratios (section 5.2)."""
        amounts = np.array([each.amount for each in dividends])
        is_found = np.array([each.source == "found" for each in dividends], np.bool_)
        interval = np.searchsorted(self.years, times)
        ends, forecasts = self.years[interval], amounts * ~is_found
        shape = FORECAST_ERROR**2 * (1 + np.minimum.outer(ends, ends))
        shape += OWN_ERROR**2 * (interval[:, None] == interval)
        # One found before the first expiry has been weighed against the spot already.
        steps = amounts * (is_found & (interval > 0))
        is_regular = steps == schedule.regular_amount(dividends)
        own = np.where(is_regular, OWN_ERROR, 1.0) * steps
        own += IMMINENT_ERROR * amounts * (is_found & (interval == 0))
        found = np.outer(steps * is_regular, steps * is_regular) + np.diag(own**2)
        return carry.Doubts(found, shape * np.outer(forecasts, forecasts))

    def _extrapolated(
        self,
        dividends: Sequence[ImpliedDividend],
        times: Floats,
        forecast: Floats,
        implied: Floats,
        is_open: Bools,
    ) -> Floats:
        """Section 5.3: later forecasts are corrected as the last year's were, on the whole."""
        is_forecast = np.array(
            [each.source in ("forecast", "projected") for each in dividends], np.bool_
        )
        is_later = is_forecast & ~is_open
        if not (is_later.any() and is_open.any()):
            return implied
        end = max(times[is_open][-1], 1.0)
        sample = (times > end - 0.95) & (times <= end)
        scale = implied[sample].sum() / forecast[sample].sum() if sample.any() else 1.0
        return np.where(is_later, min(scale, GREATEST_CORRECTION) * forecast, implied)

    def _curves(
        self,
        spot: float,
        discounting: Discounting,
        known: Bools,
        forwards: Floats,
        dividends: Sequence[ImpliedDividend],
    ) -> tuple[ForwardCurve, ForwardCurve]:
        times, day = np.unique(self.times(dividends), return_inverse=True)
        amounts = np.bincount(day, [each.amount for each in dividends]).astype(np.float64)
        sources = np.array([each.source for each in dividends], np.str_)
        is_declared = np.bincount(day, sources == "declared") > 0
        is_projected = np.bincount(day, sources != "projected") == 0
        payments = bootstrap.Payments(times, amounts, is_declared, is_projected)
        settings = self.settings.dividends
        unblended = bootstrap.unblended_curve(
            spot, discounting.rates, self.years[known], forwards[known], payments,
            self.expected.is_complete, settings,
        )  # fmt: skip
        is_index = self.chain.kind == "index"
        blended = bootstrap.blended_curve(unblended, payments.is_declared, is_index, settings)
        return blended, unblended


def _shared_dividends(
    spot: float,
    years: Floats,
    measured: Measured,
    discount: Floats,
    times: Floats,
    present: Floats,
    is_open: Bools,
) -> tuple[Floats, Floats]:
    """Bloomberg's section 3, for the expiries that follow the same dividend. Gives the dividends'
    present values, and the forwards.

    The dividend is the middle of the range that all of them allow. If there is none, it is the
    nearest expiry's, and the others keep their forwards by way of borrow.
    """
    present, forwards = present.copy(), measured.forward.copy()
    paid = np.where(measured.known, np.searchsorted(times, years, "right"), 0)
    done = 0
    for count in np.unique(paid[paid > 0]):
        sharing, free = np.flatnonzero(paid == count), done + np.flatnonzero(is_open[done:count])
        done = count
        if not len(free):
            continue
        left = spot - present[:count].sum() + present[free].sum()
        low = left - (measured.ask * discount)[sharing]
        high = left - (measured.bid * discount)[sharing]
        agree = low.max() <= high.min()
        total = (low.max() + high.min()) / 2 if agree else (low[0] + high[0]) / 2
        present[free] *= max(total, 0) / present[free].sum()
        if agree and 0 <= total < left:
            forwards[sharing] = (left - total) / discount[sharing]
    return present, forwards
