from pathlib import Path

import pytest

from tests.compatibility.public_interface import facts

RECORD = Path(__file__).with_name("public_interface.txt")


@pytest.fixture(scope="module")
def recorded_and_present():
    return set(RECORD.read_text().splitlines()), facts()


def test_nothing_public_has_gone_or_changed(recorded_and_present):
    recorded, present = recorded_and_present
    assert sorted(recorded - present) == []


def test_everything_public_is_on_record(recorded_and_present):
    recorded, present = recorded_and_present
    assert sorted(present - recorded) == [], "`make freeze` records it, for good"
