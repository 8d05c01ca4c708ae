from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

import volsmith
from volsmith import Event
from volsmith.simulation.market import AS_OF
from volsmith.simulation.quoting import Quoting

FRIDAYS = [date(2025, 3, 7) + timedelta(weeks=week) for week in range(7)]
EARNINGS = Event(datetime(2025, 3, 25, 20, 30, tzinfo=UTC), 0.06)
HOUR = timedelta(hours=1)


@pytest.fixture(scope="module")
def market():
    quoting = Quoting(tick=0.01, bad_share=0)
    return volsmith.simulate_stock(
        earnings=EARNINGS, expiries=FRIDAYS, quoting=quoting, disclose=True
    )


def gain(surface, start, end):
    """The ATM total variance between two instants."""
    years = surface.years([start, end])
    return np.diff(surface.vol(surface.forward(years), years) ** 2 * years)[0]


@pytest.mark.parametrize("move", [EARNINGS.move, None])
def test_total_variance_steps_at_an_event(market, move):
    surface = volsmith.fit(market.chain, events=[Event(EARNINGS.at, move)])
    step = gain(surface, EARNINGS.at - HOUR, EARNINGS.at + HOUR)
    assert step**0.5 == pytest.approx(EARNINGS.move, rel=0.2)
    assert surface.diagnostics.certified


def test_the_step_brings_vols_between_expiries_nearer_to_the_truth(market):
    years = (EARNINGS.at - HOUR - AS_OF) / timedelta(days=365)
    stepped = volsmith.fit(market.chain, events=[Event(EARNINGS.at)])
    smooth = volsmith.fit(market.chain, settings={"time.find_events": False})
    misses = [abs(each.vol(100, years) - market.true_vol(100, years)) for each in (stepped, smooth)]
    assert misses[0] < misses[1] / 3


def test_an_event_that_is_not_given_is_found_and_reported(market):
    assumptions = volsmith.fit(market.chain).diagnostics.assumptions
    assert any("event between 2025-03-21 and 2025-03-28" in text for text in assumptions)


def test_no_event_is_found_where_there_is_none():
    assumptions = volsmith.fit(
        volsmith.simulate_stock(expiries=FRIDAYS).chain
    ).diagnostics.assumptions
    assert not any("event" in text for text in assumptions)


def test_an_event_just_after_an_expiry_steps_after_it(market):
    expiry = datetime(2025, 3, 21, 20, tzinfo=UTC)
    surface = volsmith.fit(market.chain, events=[Event(expiry + timedelta(seconds=1))])
    assert gain(surface, expiry, expiry + HOUR) ** 0.5 == pytest.approx(EARNINGS.move, rel=0.2)


def test_a_move_that_the_quotes_leave_no_room_for_is_cut_with_a_note(market):
    surface = volsmith.fit(market.chain, events=[Event(EARNINGS.at, 0.3)])
    step = gain(surface, EARNINGS.at - HOUR, EARNINGS.at + HOUR) ** 0.5
    (note,) = (text for text in surface.diagnostics.assumptions if "cut from 30.0% to" in text)
    assert float(note.split()[-1].rstrip("%.")) / 100 == pytest.approx(step, rel=0.05)


def test_a_past_event_is_ignored_with_a_note(market):
    surface = volsmith.fit(market.chain, events=[Event(AS_OF - HOUR, 0.1)])
    assert any("is past" in text for text in surface.diagnostics.assumptions)


def test_an_event_after_the_last_expiry_adds_its_variance(market):
    later = Event(AS_OF + timedelta(days=120), 0.05)
    surface = volsmith.fit(market.chain, events=[EARNINGS, later])
    assert gain(surface, later.at - HOUR, later.at + HOUR) ** 0.5 == pytest.approx(0.05, rel=0.1)


def test_weekends_and_holidays_accrue_less_variance():
    surface = volsmith.fit(volsmith.simulate(expiries=[date(2025, 4, 11), date(2025, 5, 16)]).chain)
    wednesday, good_friday, sunday = (date(2025, 4, day) for day in (16, 18, 20))
    day = {
        each: gain(surface, each - timedelta(days=1), each)
        for each in (wednesday, good_friday, sunday)
    }
    assert day[good_friday] == pytest.approx(0.2 * day[wednesday])
    assert day[sunday] == pytest.approx(0.2 * day[wednesday])
