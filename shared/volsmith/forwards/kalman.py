"""Smoothing of implied dividends from one snapshot to the next (Bloomberg 2017, section 4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from volsmith.arrays import Floats
from volsmith.forwards import schedule
from volsmith.forwards.discounting import Discounting, with_spreads
from volsmith.forwards.parity import Measured
from volsmith.forwards.results import DividendFilter, DividendUnit, ForwardState, ImpliedDividend
from volsmith.forwards.settings import SmoothingSettings
from volsmith.market.chain import Chain
from volsmith.market.time import years_between

DAY = timedelta(days=1)
# A raw value this many errors from the filter's has changed, even inside wide spreads.
BREACH_DEVIATIONS = 5.0
# After a breach the variance is what is left of the miss, squared, but no more than this.
GREATEST_VARIANCE = 9.0
# The error of a forward that no quote has confirmed for a day, as a share of it.
HELD_ERROR = 0.0002


def dividend_of(
    spot: float, years: Floats, rate: Floats, forward: Floats, unit: DividendUnit
) -> Floats:
    """All that the stock's holder earns up to an expiry, in cash or as a yield."""
    if unit == "cash":
        return np.asarray(spot * np.exp(rate * years) - forward)
    return np.asarray(rate + np.log(spot / np.where(forward > 0, forward, np.nan)) / years)


@dataclass(frozen=True, slots=True)
class Snapshot:
    """One snapshot's raw forwards, and all that restates them as dividends."""

    chain: Chain
    settlements: Sequence[datetime]
    years: Floats
    spot: float
    unit: DividendUnit
    measured: Measured
    discounting: Discounting
    dividends: Sequence[ImpliedDividend]

    def dividend(self, forward: Floats, rate: Floats) -> Floats:
        return dividend_of(self.spot, self.years, rate, forward, self.unit)

    def forward(self, dividend: Floats, rate: Floats) -> Floats:
        if self.unit == "cash":
            return np.asarray(self.spot * np.exp(rate * self.years) - dividend)
        return np.asarray(self.spot * np.exp(np.clip((rate - dividend) * self.years, -50, 50)))


@dataclass(frozen=True, slots=True, eq=False)
class Filtered:
    state: ForwardState
    measured: Measured
    discounting: Discounting


def filter_dividends(
    now: Snapshot, state: ForwardState | None, settings: SmoothingSettings
) -> Filtered:
    """Updates each expiry's filter. A snapshot seen before changes none, and gives what it gave."""
    raw, as_of = now.measured, now.chain.as_of
    live = {each.settlement: each for each in _live(now, state, settings)} if state else {}
    held = [live.pop(settlement, None) for settlement in now.settlements]
    rows = [
        (each.dividend, each.variance, each.zero_rate, (as_of - each.updated) / DAY)
        if each
        else (math.nan,) * 4
        for each in held
    ]
    dividend, variance, old_rate, age = np.array(rows).T
    discounting, rate, rate_variance = _filter_rates(now, state, old_rate, settings)
    if discounting.source != "given":
        # A better estimate of the rate is no news about the forward.
        is_moved = np.abs(rate - old_rate) > 1e-12
        dividend = np.where(is_moved, now.dividend(now.forward(dividend, old_rate), rate), dividend)

    raw_dividend, is_updated = now.dividend(raw.forward, rate), raw.known & (age > 0)
    step = np.where(is_updated, raw_dividend - dividend, 0.0)
    gain, updated_variance = _gain(variance, age, settings)
    candidate = now.forward(dividend + gain * step, rate)
    is_breach = ~((raw.bid < candidate) & (candidate < raw.ask))
    is_breach |= np.abs(candidate - raw.forward) > BREACH_DEVIATIONS * raw.error
    dividend += step * np.where(is_breach, np.maximum(gain, settings.gain_on_parity_breach), gain)
    # After a breach the past says little, so the gains that follow start high again.
    left = np.clip(
        ((now.forward(dividend, rate) - raw.forward) / raw.error) ** 2, 1, GREATEST_VARIANCE
    )
    variance = np.where(is_updated, np.where(is_breach, left, updated_variance), variance)
    is_new = raw.known & np.isnan(dividend)
    dividend, variance = np.where(is_new, raw_dividend, dividend), np.where(is_new, 1.0, variance)
    if settings.floor_at_zero:
        dividend = np.maximum(dividend, 0)

    times = [
        old.updated if old and not known else as_of
        for old, known in zip(held, raw.known, strict=True)
    ]
    columns = (now.settlements, times, dividend.tolist(), variance.tolist(), rate.tolist())
    filters = [DividendFilter(*row) for row in zip(*columns, strict=True) if not math.isnan(row[2])]
    # Expiries that this snapshot lacks keep their filters: a later one may have them again.
    filters = sorted((*filters, *live.values()), key=lambda each: each.settlement)
    horizon = as_of.date() + (settings.expiry_days + 2) * DAY
    soon = tuple(
        each for each in now.dividends if each.earliest <= horizon or each.source == "found"
    )
    state = ForwardState(now.chain.underlying, as_of, now.unit, tuple(filters), soon, rate_variance)
    return Filtered(state, _forwards(now, dividend, variance, rate, age, settings), discounting)


def _gain(variance: Floats, days: Floats, settings: SmoothingSettings) -> tuple[Floats, Floats]:
    """The gain, and the variance after it."""
    predicted = variance + days / settings.noise_ratio**2
    gain = np.maximum(predicted / (predicted + 1), settings.minimum_gain)
    return gain, (1 - gain) * predicted


def _filter_rates(
    now: Snapshot, state: ForwardState | None, old: Floats, settings: SmoothingSettings
) -> tuple[Discounting, Floats, float]:
    """An implied rate's noise would pass into every dividend, so the curve has a filter too."""
    raw, is_held = now.discounting, ~np.isnan(old)
    rate = raw.rates.zero_rate(now.years)
    if state is None or raw.source == "given" or not is_held.any():
        return raw, rate, 0.0 if raw.source == "given" else 1.0
    days, spreads = (now.chain.as_of - state.as_of) / DAY, (old - rate)[is_held]
    variance = min(max(0.0, state.rate_variance), GREATEST_VARIANCE)
    if days:
        gain, variance = map(float, _gain(np.array(variance), np.array(days), settings))
        errors = (raw.error / raw.discount / now.years)[is_held]
        if np.mean(np.abs(spreads) > BREACH_DEVIATIONS * errors) > 0.5:
            gain, variance = max(gain, settings.gain_on_parity_breach), 1.0
        spreads *= 1 - gain
    if np.abs(spreads).max() < 1e-12:
        return raw, rate, variance
    rates = with_spreads(raw.rates, now.years, np.interp(now.years, now.years[is_held], spreads))
    smooth = replace(raw, rates=rates, discount=rates.discount(now.years))
    return smooth, rates.zero_rate(now.years), variance


def _forwards(
    now: Snapshot,
    dividend: Floats,
    variance: Floats,
    rate: Floats,
    age: Floats,
    settings: SmoothingSettings,
) -> Measured:
    raw = now.measured
    # While a filter catches up, the curve still keeps to what the quotes allow.
    forward = np.fmin(np.fmax(now.forward(dividend, rate), raw.bid), raw.ask)
    if settings.floor_at_zero:
        forward = np.minimum(forward, now.forward(np.zeros(len(rate)), rate))
    forward = np.where(forward > 0, forward, raw.forward)
    held_error = HELD_ERROR * forward * np.sqrt(0.1 + age)
    error = np.where(raw.known, raw.error * np.sqrt(np.minimum(variance, 1)), held_error)
    reach = np.fmax(np.minimum(forward - raw.bid, raw.ask - forward), error)
    return Measured(forward, error, error, forward - reach, forward + reach)


def _live(now: Snapshot, state: ForwardState, settings: SmoothingSettings) -> list[DividendFilter]:
    """The filters that are not too old, less the dividends that have gone ex since."""
    as_of = now.chain.as_of
    paid = sum(each.amount for each in state.dividends if _has_gone_ex(each, now))
    live = []
    for each in state.filters:
        years, days = years_between(as_of, each.settlement), (as_of - each.updated) / DAY
        is_sound = (
            abs(each.zero_rate) < 1 and abs(each.dividend) < 1e15 and 0 <= each.variance < 1e15
        )
        if not (is_sound and years > 0 and 0 <= days <= settings.expiry_days):
            continue
        if paid > 0 and now.unit == "cash":
            each = replace(each, dividend=each.dividend - paid * math.exp(each.zero_rate * years))
        elif paid > 0:
            total = each.dividend * years_between(state.as_of, each.settlement)
            each = replace(each, dividend=(total - math.log1p(paid / now.spot)) / years)
        live.append(each)
    return live


def _has_gone_ex(dividend: ImpliedDividend, now: Snapshot) -> bool:
    """Once its window has opened, a dividend has gone ex unless the quotes still show it."""
    today = schedule.last_ex_date(now.chain.as_of, now.chain.exchange)
    return dividend.earliest <= today and not any(
        each.source == "found" and each.earliest - 7 * DAY <= dividend.latest
        for each in now.dividends
    )
