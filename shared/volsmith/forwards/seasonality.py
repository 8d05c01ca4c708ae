"""The seasons of a dividend schedule, and its continuation (Bloomberg 2017, section 5)."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from statistics import median

import numpy as np

from volsmith.arrays import Floats
from volsmith.market.dividends import Dividend, DividendSchedule

MONTHS, WEEKS = 12, 52
HISTORY_YEARS = 10
# Ex-dates move by a week or two from year to year, so a year's cycle is taken as this short.
CYCLE_DAYS = 345
# A company with no dividend for this long has stopped paying.
LAPSED_DAYS = 550
# A payment this many times the year's usual one, in a month that seldom pays, is a special.
SPECIAL_RATIO = 3.0


def seasonality(schedule: DividendSchedule, today: date, bins: int = MONTHS) -> Floats:
    """Each month's or week's average share of a calendar year's dividends (section 5.1).

    The sample is the forecast, filled out to a year with history; or with no forecast, up to ten
    years of history. Calendar years that it covers only in part are left out, if others remain.
    """
    dividends = [dividend for dividend in schedule.dividends if dividend.amount > 0]
    if not dividends:
        return np.full(bins, 1 / bins)
    end = dividends[-1].ex_date
    days = max((end - today).days, CYCLE_DAYS) if end > today else 365 * HISTORY_YEARS
    sample = [dividend for dividend in dividends if (end - dividend.ex_date).days < days]
    years, year = np.unique([dividend.ex_date.year for dividend in sample], return_inverse=True)
    table = np.zeros((len(years), bins))
    seasons = [_season(dividend.ex_date, bins) for dividend in sample]
    np.add.at(table, (year, np.array(seasons)), [dividend.amount for dividend in sample])
    if len(years) > 2:
        whole = table[1:-1]
    else:
        whole = np.zeros((1, bins))
        for dividend in _last_cycle(sample):
            whole[0, _season(dividend.ex_date, bins)] += dividend.amount
    return np.asarray((whole / whole.sum(axis=1, keepdims=True)).mean(axis=0))


def project(schedule: DividendSchedule, today: date, until: date, bins: int) -> list[Dividend]:
    """Forecasts for the time after the schedule's last date, some of which may be past already.

    The last year's dates come round again, and share its total by their seasons' weights. A
    shorter schedule goes on at its own pace. One dividend alone shows no pattern.
    """
    paid = [dividend for dividend in schedule.dividends if dividend.amount > 0]
    if len(paid) < 2 or schedule.dividends[-1].amount == 0:
        return []
    end = paid[-1].ex_date
    if (today - end).days > LAPSED_DAYS:
        return []
    cycle = _last_cycle(paid)
    gaps = [(b.ex_date - a.ex_date).days for a, b in pairwise(paid[-len(cycle) - 1 :])]
    pace = max(median(gaps), 1)
    if len(cycle) == len(paid) and (end - paid[0].ex_date).days + max(gaps) < CYCLE_DAYS:
        if len(paid) == 2 and paid[0].amount != paid[1].amount:
            return _anniversaries(cycle, [dividend.amount for dividend in cycle], end, until)
        count = int((until - end).days / pace)
        days = [end + timedelta(days=round(pace * n)) for n in range(1, count + 1)]
        return [Dividend(day, paid[-1].amount, declared=False) for day in days]
    return _anniversaries(cycle, _seasonal_amounts(schedule, cycle, today, bins), end, until)


def _season(day: date, bins: int) -> int:
    if bins == MONTHS:
        return day.month - 1
    return min((day.timetuple().tm_yday - 1) * bins // 365, bins - 1)


def _last_cycle(dividends: Sequence[Dividend]) -> list[Dividend]:
    end = dividends[-1].ex_date
    # An index pays nearly every day, and its year is a whole one.
    days = CYCLE_DAYS if len(dividends) < WEEKS or _is_sparse(dividends) else 364
    return [dividend for dividend in dividends if (end - dividend.ex_date).days < days]


def _is_sparse(dividends: Sequence[Dividend]) -> bool:
    return (dividends[-1].ex_date - dividends[-MONTHS - 2].ex_date).days > CYCLE_DAYS


def _seasonal_amounts(
    schedule: DividendSchedule, cycle: list[Dividend], today: date, bins: int
) -> Floats:
    """The cycle's total, shared out by the weights of the seasons nearest each of its dates."""
    amounts = np.array([dividend.amount for dividend in cycle])
    seasons = np.array([_season(dividend.ex_date, bins) for dividend in cycle])
    distance = np.abs((np.arange(bins)[:, None] - seasons + bins / 2) % bins - bins / 2)
    nearest = (distance == distance.min(axis=1, keepdims=True)) * amounts
    shares = seasonality(schedule, today, bins) @ (nearest / nearest.sum(axis=1, keepdims=True))
    is_special = (amounts > SPECIAL_RATIO * np.median(amounts)) & (
        amounts > SPECIAL_RATIO / 2 * shares * amounts.sum()
    )
    return np.asarray(shares * amounts[~is_special].sum())


def _anniversaries(
    cycle: list[Dividend], amounts: Sequence[float] | Floats, after: date, until: date
) -> list[Dividend]:
    """The cycle's dates in later years, each on its own weekday."""
    forecasts = []
    for year in range(1, until.year - after.year + 2):
        shift = timedelta(weeks=round(year * 365.25 / 7))
        for dividend, amount in zip(cycle, amounts, strict=True):
            if after < dividend.ex_date + shift <= until:
                forecasts.append(Dividend(dividend.ex_date + shift, float(amount), declared=False))
    return forecasts
