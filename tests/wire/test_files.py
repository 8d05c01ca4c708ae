import dataclasses
import functools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volsmith
from tests.values import assert_same, small_chain, small_stock_surface, small_surface, spoil_number
from volsmith.analytics.scenarios import Scenario, shifted
from volsmith.calibration.registry import MODEL_NAMES
from volsmith.errors import InputError, LimitError, ReadError, VolsmithError
from volsmith.wire import calibrations, files


@functools.cache
def fitted(model):
    return volsmith.fit(small_chain(), model).calibration


def message_of(calibration=None):
    return calibrations.encode_calibration(calibration or small_surface().calibration)


def written(message, folder):
    (folder / "surface.pb").write_bytes(message.SerializeToString())
    return folder / "surface.pb"


@pytest.mark.parametrize("name", ["surface.pb", "surface.json"])
@pytest.mark.parametrize("model", MODEL_NAMES)
def test_every_model_comes_back_exactly(model, name, tmp_path):
    files.save(fitted(model), tmp_path / name)
    assert files.is_saved_surface(tmp_path / name)
    assert_same(files.load(tmp_path / name), fitted(model))
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["saved", "saved.JSON"])
def test_dividends_and_the_kalman_state_come_back_exactly(name, tmp_path):
    calibration = small_stock_surface().calibration
    files.save(calibration, tmp_path / name)
    assert_same(files.load(tmp_path / name), calibration)
    files.save_state(calibration.diagnostics.forwards.state, tmp_path / name)
    assert_same(files.load_state(tmp_path / name), calibration.diagnostics.forwards.state)


def test_a_false_claim_to_be_certified_is_withdrawn(tmp_path):
    message = message_of()
    smiles = message.surface.variance.sliced.smiles
    smiles[-1].CopyFrom(smiles[0])
    diagnostics = files.load(written(message, tmp_path)).diagnostics
    assert not diagnostics.certified
    assert calibrations.FALSE_CLAIM in diagnostics.warnings


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda m: setattr(m, "format_version", 2), "Upgrade Volsmith"),
        (lambda m: m.ClearField("bands"), "needs its bands"),
        (lambda m: m.surface.variance.ClearField("sliced"), "no model that this version knows"),
        (lambda m: m.surface.variance.sliced.smiles[1].spline.knots.pop(), r"smiles\[1\]"),
        (lambda m: m.surface.curve.carry.zero_rates.__setitem__(0, -1e300), "finite forward"),
        (lambda m: m.diagnostics.quotes.bid.pop(), "every column"),
        (lambda m: m.diagnostics.quotes.status.__setitem__(0, 99), "no QuoteStatus"),
        (lambda m: setattr(m.diagnostics.expiries[1], "inside", 10**6), "More quotes"),
    ],
)
def test_an_unsound_surface_is_refused_with_its_reason(spoil, words, tmp_path):
    message = message_of()
    spoil(message)
    with pytest.raises(ReadError, match=words):
        files.load(written(message, tmp_path))


@pytest.mark.parametrize("name", ["other.pb", "other.json"])
@pytest.mark.parametrize("content", [b"", b"strike,bid\n1,2\n", b"[" * 10**5, b"[1]", b"\xff\xfe{"])
def test_a_file_that_is_no_surface_is_refused(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    assert not files.is_saved_surface(tmp_path / name)
    with pytest.raises(ReadError, match=name):
        files.load(tmp_path / name)


def test_missing_oversized_and_unwritable_files_are_named(tmp_path, monkeypatch):
    with pytest.raises(ReadError, match="absent"):
        files.load(tmp_path / "absent")
    with pytest.raises(InputError, match="can't be written"):
        files.save(small_surface().calibration, tmp_path / "absent" / "surface.pb")
    path = written(message_of(), tmp_path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    with pytest.raises(LimitError):
        files.load(path)


def test_fields_from_a_later_version_are_passed_over(tmp_path):
    path = tmp_path / "surface.json"
    files.save(small_surface().calibration, path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"added_later": 1}))
    assert_same(files.load(path), small_surface().calibration)


def test_a_surface_with_no_message_cannot_be_saved(tmp_path):
    calibration = small_surface().calibration
    moved = shifted(calibration.surface, Scenario(spot=0.1))
    with pytest.raises(InputError, match="can't be saved"):
        files.save(dataclasses.replace(calibration, surface=moved), tmp_path / "surface.pb")


@settings(max_examples=400)
@given(st.sampled_from(MODEL_NAMES), st.data())
def test_a_spoiled_parameter_is_refused_or_harmless(model, data):
    message = message_of(fitted(model))
    numbers = st.sampled_from([np.nan, np.inf, -np.inf, 0.0, -1.0, 1e300, 1e-300, None])
    spoil_number(data.draw, message.surface, numbers)
    try:
        surface = calibrations.decode_calibration(message).surface
    except VolsmithError:
        return
    years = surface.variance.expiries
    with np.errstate(all="ignore"):
        assert (surface.variance.total_variance(np.zeros_like(years), years) > 0).all()


@pytest.mark.parametrize("load", [files.load, files.load_state])
def test_what_is_not_a_path_is_bad_input(load):
    with pytest.raises(InputError, match="not NoneType"):
        load(None)
