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

# A raw forward this many errors from the filter's has changed, even inside wide spreads.
BREACH_DEVIATIONS = 5.0
# The error of a forward that no quote has confirmed, as a share of it, per root day and at once.
HELD_ERROR = 0.001


def dividend_of(
    spot: float, years: Floats, discount: Floats, forward: Floats, unit: DividendUnit
) -> Floats:
    """All that the stock's holder earns up to an expiry, in cash or as a yield."""
    if unit == "cash":
        return spot / discount - forward
    return np.asarray(np.log(spot / discount / np.where(forward > 0, forward, np.nan)) / years)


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

    def forwards(self, dividend: Floats, rate: Floats) -> Floats:
        if self.unit == "cash":
            return np.asarray(self.spot * np.exp(rate * self.years) - dividend)
        return np.asarray(self.spot * np.exp(np.clip((rate - dividend) * self.years, -50, 50)))


@dataclass(frozen=True, slots=True, eq=False)
class Filtered:
    filters: tuple[DividendFilter, ...]
    measured: Measured
    discounting: Discounting


def filter_dividends(
    now: Snapshot, state: ForwardState | None, settings: SmoothingSettings
) -> Filtered:
    """Updates each expiry's filter. A snapshot seen before changes none, and gives what it gave."""
    raw, as_of = now.measured, now.chain.as_of
    raw_rate = -np.log(now.discounting.discount) / now.years
    raw_dividend = dividend_of(now.spot, now.years, now.discounting.discount, raw.forward, now.unit)
    held = _carried_forward(now, state, settings)
    dividend, variance, rate, age = np.array(
        [
            (
                each.dividend,
                each.variance,
                each.zero_rate,
                (as_of - each.updated) / timedelta(days=1),
            )
            if each
            else (math.nan,) * 4
            for each in held
        ]
    ).T
    is_new = raw.known & np.isnan(dividend)
    # An implied rate's noise is in the raw dividend too, so the two are filtered together.
    is_rate_filtered = now.discounting.source != "given"
    rate = np.where(np.isnan(rate) | (not is_rate_filtered), raw_rate, rate)
    is_updated = raw.known & (age > 0)
    dividend_step = np.where(is_updated, raw_dividend - dividend, 0.0)
    rate_step = np.where(is_updated, raw_rate - rate, 0.0)

    predicted = variance + age / settings.noise_ratio**2
    gain = np.maximum(predicted / (predicted + 1), settings.minimum_gain)
    candidate = now.forwards(dividend + gain * dividend_step, rate + gain * rate_step)
    is_breach = ~((raw.bid < candidate) & (candidate < raw.ask))
    is_breach |= np.abs(candidate - raw.forward) > BREACH_DEVIATIONS * raw.error
    gain = np.nan_to_num(
        np.where(is_breach, np.maximum(settings.gain_on_parity_breach, gain), gain)
    )
    # After a breach the past says little, so the gains that follow start high again.
    variance = np.where(is_updated, np.where(is_breach, 1.0, (1 - gain) * predicted), variance)
    dividend = np.where(is_new, raw_dividend, dividend + gain * dividend_step)
    variance, rate = np.where(is_new, 1.0, variance), rate + gain * rate_step
    if settings.floor_at_zero:
        dividend = np.maximum(dividend, 0)

    filters = [
        DividendFilter(when, as_of if is_known or old is None else old.updated, d, v, r)
        for when, is_known, old, d, v, r in zip(
            now.settlements,
            raw.known,
            held,
            dividend.tolist(),
            variance.tolist(),
            rate.tolist(),
            strict=True,
        )
        if d == d
    ]
    return Filtered(tuple(filters), *_smoothed(now, dividend, variance, rate, age, settings))


def _smoothed(
    now: Snapshot,
    dividend: Floats,
    variance: Floats,
    rate: Floats,
    age: Floats,
    settings: SmoothingSettings,
) -> tuple[Measured, Discounting]:
    raw, discounting = now.measured, now.discounting
    # While a filter catches up, the curve still keeps to what the quotes allow.
    forward = np.fmax(raw.bid, now.forwards(dividend, rate))
    forward = np.where(raw.known, np.minimum(forward, raw.ask), forward)
    if settings.floor_at_zero:
        forward = np.minimum(forward, now.forwards(np.zeros(len(rate)), rate))
    forward = np.where(forward > 0, forward, raw.forward)
    error = np.where(
        raw.known, raw.error * np.sqrt(variance), HELD_ERROR * forward * np.sqrt(0.1 + age)
    )
    measured = Measured.around(forward, error)
    bid, ask = np.fmin(raw.bid, forward), np.fmax(raw.ask, forward)
    reach = np.where(raw.known, np.minimum(forward - bid, ask - forward), forward - measured.bid)
    measured = replace(measured, bid=forward - reach, ask=forward + reach)
    spreads = rate - discounting.rates.zero_rate(now.years)
    if np.abs(spreads).max() > 1e-9:
        rates = with_spreads(discounting.rates, now.years, spreads)
        discounting = replace(discounting, rates=rates, discount=rates.discount(now.years))
    return measured, discounting


def unlisted_filters(
    now: Snapshot, state: ForwardState | None, settings: SmoothingSettings
) -> list[DividendFilter]:
    """The live filters of expiries that this snapshot lacks, which a later one may have again."""
    listed = set(now.settlements)
    return [each for each in _live(now, state, settings) if each.settlement not in listed]


def _carried_forward(
    now: Snapshot, state: ForwardState | None, settings: SmoothingSettings
) -> list[DividendFilter | None]:
    live = {each.settlement: each for each in _live(now, state, settings)}
    return [live.get(settlement) for settlement in now.settlements]


def _live(
    now: Snapshot, state: ForwardState | None, settings: SmoothingSettings
) -> list[DividendFilter]:
    """The filters that are not too old, less the dividends that have gone ex since."""
    if state is None:
        return []
    as_of = now.chain.as_of
    paid = sum(each.amount for each in state.dividends if _has_gone_ex(each, now))
    live = []
    for each in state.filters:
        years = years_between(as_of, each.settlement)
        is_sound = (
            abs(each.zero_rate) < 1
            and math.isfinite(each.dividend)
            and 0 <= each.variance < math.inf
        )
        age = as_of - each.updated
        if not (
            is_sound and years > 0 and timedelta(0) <= age <= timedelta(days=settings.expiry_days)
        ):
            continue
        if paid and now.unit == "cash":
            each = replace(each, dividend=each.dividend - paid * math.exp(each.zero_rate * years))
        elif paid:
            total = each.dividend * years_between(state.as_of, each.settlement)
            each = replace(each, dividend=(total - math.log1p(paid / now.spot)) / years)
        live.append(each)
    return live


def _has_gone_ex(dividend: ImpliedDividend, now: Snapshot) -> bool:
    """Inside the window of a found dividend, it has gone ex once the quotes no longer show it."""
    today = schedule.last_ex_date(now.chain.as_of, now.chain.exchange)
    if dividend.earliest > today:
        return False
    return not any(
        each.source == "found" and each.earliest <= dividend.latest + timedelta(days=7)
        for each in now.dividends
    )
