from datetime import UTC, date, datetime

import pytest

from volsmith.cli.options import parse_expiry
from volsmith.errors import InputError


@pytest.mark.parametrize(
    ("written", "expiry"),
    [
        ("0.25", 0.25),
        ("2", 2.0),
        ("3M", 0.25),
        ("30d", 30 / 365),
        ("2025-12-19", date(2025, 12, 19)),
        ("20251219", date(2025, 12, 19)),
        ("2025-12-19T09:30-05:00", datetime(2025, 12, 19, 14, 30, tzinfo=UTC)),
    ],
)
def test_an_expiry_is_years_a_term_a_date_or_an_instant(written, expiry):
    assert parse_expiry(written) == expiry


@pytest.mark.parametrize("written", ["", "soon", "2025-13-01", "2025-12-19T09:30"])
def test_any_other_expiry_is_refused(written):
    with pytest.raises(InputError, match="--expiry takes"):
        parse_expiry(written)
