from datetime import UTC, date, datetime

import pytest

from volsmith import Chain, InputError

AS_OF = datetime(2025, 3, 7, 21, tzinfo=UTC)


def chain(underlying="XYZ", as_of=AS_OF, **changes):
    columns = {"expiry": [date(2025, 3, 10)] * 2, "strike": [95, 105], "is_call": [False, True]}
    return Chain.from_quotes(underlying, as_of, **columns | changes)


def test_years_run_between_instants_across_a_change_of_clocks():
    assert chain().years * 365 * 24 == pytest.approx([71, 71])


def test_a_chain_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        chain().strike[0] = 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strike": [95, -1]}, "strike must be positive and finite, not -1"),
        ({"is_call": ["put", "call"]}, "True or False"),
        ({"bid": [1, 2, 3]}, "bid must hold one"),
        ({"as_of": AS_OF.replace(tzinfo=None)}, "time zone"),
        ({"underlying": "A\nB"}, "printable"),
        ({"exercise": "bermudan"}, "european"),
        ({"spot": 0}, "spot must be positive"),
        ({"bids": [1, 2]}, "no field bids"),
    ],
)
def test_a_bad_column_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        chain(**changes)
