import contextlib

import pytest

from tests.browser import EXECUTABLE, chromium
from volsmith.calibration.pipeline import calibrate
from volsmith.report.document import write_library
from volsmith.report.index import failed_row, index_page, index_row
from volsmith.report.page import notebook_frame, surface_page
from volsmith.report.series import series_page, snapshot

pytestmark = pytest.mark.skipif(not EXECUTABLE, reason="install chromium to run browser tests")

SMILE = "#smiles .js-plotly-plot"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def opened(browser, tmp_path):
    """Opens HTML from a file with no network, and fails on any error, request or stray element."""

    @contextlib.contextmanager
    def open_page(html):
        (tmp_path / "page.html").write_text(html, encoding="utf-8")
        tab, errors, requests = browser.new_page(offline=True), [], []
        tab.set_default_timeout(120_000)
        tab.on("console", lambda message: message.type == "error" and errors.append(message.text))
        tab.on("pageerror", errors.append)
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto((tmp_path / "page.html").as_uri())
        yield tab
        assert tab.locator("u").count() == 0
        tab.close()
        assert errors == []
        assert all(url.startswith(("file:", "data:", "blob:")) for url in requests)

    return open_page


def draw_every_plot(tab):
    for plot in tab.locator(".plot").all():
        plot.evaluate("plot => plot.scrollIntoView()")
        plot.locator(".main-svg").first.wait_for()


def plotted_forward(tab):
    return tab.locator(SMILE).first.evaluate("plot => plot.layout.meta.forward")


def test_a_page_draws_offline_and_switches_expiry(opened, odd_fit, markup_text):
    expiries = odd_fit.diagnostics.expiries
    with opened(surface_page(odd_fit)) as tab:
        assert tab.inner_text("h1") == f"{markup_text}Simulated market"
        tab.select_option("#smiles select[data-first]", index=3)
        assert plotted_forward(tab) == pytest.approx(expiries[3].forward)
        tab.click("#smiles [aria-label=Previous]")
        assert plotted_forward(tab) == pytest.approx(expiries[2].forward)
        tab.select_option("[data-choice=across]", "moneyness")
        tab.locator(f"{SMILE} >> text=Log-moneyness").first.wait_for()
        draw_every_plot(tab)
        assert tab.locator("#surfaces .gl-container canvas").count() == 2


def test_an_overlays_labels_stay_text_in_its_legends(opened, odd_fit, odd_chain, markup_text):
    page = surface_page(odd_fit, calibrate(odd_chain, "s3"), labels=[markup_text, "<b>s3</b>"])
    with opened(page) as tab:
        tab.select_option("[data-choice=relief]", "map")
        draw_every_plot(tab)
        legend = tab.locator(f"{SMILE} .legendtext").all_text_contents()
        assert {markup_text, "<b>s3</b>"} <= set(legend)


def test_a_series_draws_with_a_shared_library(opened, daily_fits, tmp_path):
    with opened(series_page(map(snapshot, daily_fits), write_library(tmp_path))) as tab:
        draw_every_plot(tab)
        legend = tab.locator("#dividends .legendtext").all_text_contents()
        assert legend == ["Bid to ask", "Raw", "Smoothed"]


def test_an_index_sorts_and_filters(opened, odd_fit, markup_text):
    with opened(index_page([index_row(odd_fit), failed_row("ZZ", "no quotes")])) as tab:
        names = tab.locator("tbody tr:visible td:first-child")
        assert names.all_text_contents() == ["ZZ", markup_text]
        tab.click("th >> text=Name")
        assert names.all_text_contents() == [markup_text, "ZZ"]
        tab.fill("input", "no quo")
        assert names.all_text_contents() == ["ZZ"]
        draw_every_plot(tab)


def test_a_notebook_frame_draws_the_smile(opened, odd_fit):
    with opened(notebook_frame(odd_fit)) as tab:
        legend = tab.frame_locator("iframe").locator(f"{SMILE} .legendtext")
        legend.first.wait_for()
        assert "Puts" in legend.all_text_contents()
