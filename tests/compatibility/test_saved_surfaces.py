"""The files in `saved` were written by the versions that their folders name, and never change."""

import json
from pathlib import Path

import pytest

import volsmith
from volsmith.wire.calibrations import FORMAT_VERSION

SAVED = Path(__file__).with_name("saved")


def answers(surface):
    """What a user would notice if it changed."""
    strikes, years = [[80.0], [100.0], [115.0]], [0.01, 0.12, 0.3, 2.0]
    return {
        "vol": surface.vol(strikes, years).ravel().tolist(),
        "forward": surface.forward(years).tolist(),
        "discount": surface.discount(years).tolist(),
        "bid_vol": surface.bid_vol(100.0, years).tolist(),
        "vol_error": surface.vol_error(100.0, years).tolist(),
        "certified": surface.diagnostics.certified,
        "inside": surface.diagnostics.inside,
        "statuses": surface.diagnostics.quotes.status.tolist(),
    }


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/surface-*")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_a_saved_surface_gives_the_answers_that_it_did(path):
    expected = json.loads(path.with_name("answers.json").read_text())[path.name]
    found = answers(volsmith.load_surface(path))
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, rel=1e-9), name


def test_every_model_has_a_surface_in_the_current_format():
    names = {path.name for path in (SAVED / f"format-{FORMAT_VERSION}").iterdir()}
    assert names >= {f"surface-{model}.pb" for model in volsmith.MODEL_NAMES}, "run `make freeze`"
