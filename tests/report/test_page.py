import base64
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import volsmith
from volsmith.calibration.pipeline import calibrate
from volsmith.errors import InputError, LimitError
from volsmith.market.vols import QuoteStatus
from volsmith.report.index import failed_row, index_page, index_row
from volsmith.report.page import surface_page
from volsmith.report.series import series_page, snapshot
from volsmith.report.verdict import share_text
from volsmith.simulation.market import simulate, simulate_stock

SHARED = "plotly.min.js"


def traces(page, name):
    def unpack(entry):
        return (
            np.frombuffer(base64.b64decode(entry["singles"]), "<f4")
            if "singles" in entry
            else entry
        )

    figures = re.findall(r'<script type="application/json">(.*?)</script>', page)
    drawn = (trace for text in figures for trace in json.loads(text, object_hook=unpack)["data"])
    return [trace for trace in drawn if trace.get("name") == name]


def test_the_plotted_smile_is_the_surfaces(odd_fit):
    smile = traces(surface_page(odd_fit, library=SHARED), "spline")[0]
    strike = smile["x"].astype(float)
    years = np.full_like(strike, odd_fit.diagnostics.expiries[0].years)
    assert smile["y"] == pytest.approx(odd_fit.surface.vol(strike, years), rel=1e-5)


def test_every_crossed_quote_is_listed_with_its_reason(odd_fit):
    crossed = (odd_fit.diagnostics.quotes.status == QuoteStatus.CROSSED).sum()
    page = surface_page(odd_fit, library=SHARED)
    assert page.count("crossed: bid above ask</td>") == crossed > 0


def test_only_a_perfect_fit_reads_as_perfect():
    assert [share_text(share) for share in (0.99999, 1.0, 0.29, np.nan)] == [
        "99.99%",
        "100.00%",
        "29.00%",
        "–",
    ]


def test_a_surface_without_its_quotes_says_so(odd_fit):
    bare = replace(odd_fit, diagnostics=replace(odd_fit.diagnostics, quotes=None))
    assert "came without its quotes" in surface_page(bare, library=SHARED)


def test_a_thin_name_is_flagged():
    fit = calibrate(simulate_stock(expiries=1, strikes=[95, 100, 105], disclose=True).chain)
    assert "owe more to the model" in surface_page(fit, library=SHARED)


def test_a_scenario_is_not_scored_against_the_old_quotes(odd_fit):
    moved = volsmith.Surface(odd_fit).scenario(spot=-0.05, days=40).calibration
    page = surface_page(moved, library=SHARED)
    assert "This is a scenario" in page
    assert not traces(page, "Puts")
    assert "no two-sided quotes to score" in page


def test_two_snapshots_are_labelled_by_time(daily_fits):
    page = surface_page(daily_fits[0], daily_fits[3], library=SHARED)
    assert traces(page, "2025-03-04 14:30")
    assert traces(page, "2025-03-07 14:30")


def test_too_many_overlays_are_refused(odd_fit):
    with pytest.raises(LimitError, match="series or an index"):
        surface_page(*[odd_fit] * 9)


def test_a_series_plots_each_snapshot_in_time_order(daily_fits):
    page = series_page(map(snapshot, reversed(daily_fits)), SHARED)
    spots = [fit.surface.curve.spot for fit in daily_fits]
    assert traces(page, "Spot (right)")[0]["y"] == pytest.approx(spots)


def test_one_snapshot_has_no_components(odd_fit):
    assert "need 4 snapshots" in series_page([snapshot(odd_fit)], SHARED)


def test_a_series_of_two_names_is_refused(odd_fit):
    other = calibrate(simulate(expiries=2, strikes=10).chain)
    with pytest.raises(InputError, match="one underlying"):
        series_page([snapshot(odd_fit), snapshot(other)])


def test_an_index_puts_failures_first_and_then_the_worst(odd_fit):
    row = index_row(odd_fit)
    rows = [
        replace(row, underlying=name, link=name, inside=inside, scored=scored)
        for name, inside, scored in [("A", 10, 10), ("B", 0, 0), ("C", 5, 10), ("d:x", 9, 10)]
    ]
    page = index_page([*rows, failed_row("E", "no quotes")], SHARED)
    assert re.findall(r'<a href="([^#"]+)"', page) == ["C", "d%3Ax", "B", "A"]
    assert page.index(">E<") < page.index(">C<")


def test_the_largest_real_page_is_under_ten_megabytes(market_data):
    fit = calibrate(volsmith.read_chain(market_data / "spx/SPX_2025-09-04_cboe_csv_pt.csv"))
    assert len(surface_page(fit).encode()) < 10e6
