import re

import pytest
from typer.testing import CliRunner

import volsmith
from volsmith.cli.main import application
from volsmith.simulation.market import simulate
from volsmith.simulation.series import simulate_series


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Three snapshots in the folder `day`, and another name beside it."""
    folder = tmp_path_factory.mktemp("saved")
    (folder / "day").mkdir()
    for place, market in enumerate(simulate_series(3, expiries=3, strikes=12)):
        volsmith.fit(market.chain).save(folder / "day" / f"{place}.pb")
    volsmith.fit(simulate("OTHER", expiries=3, strikes=12).chain).save(folder / "other.json")
    (folder / "summary.csv").write_text("underlying\nOTHER\n")
    return folder


def report(out, *words):
    words = ["report", *map(str, words), "--out", str(out)]
    assert str(out) in CliRunner().invoke(application(), words, catch_exceptions=False).output
    return out.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("paths", "title"),
    [
        (["other.json"], "OTHER (simulated) · 2025-03-04 14:30 EST"),
        (["day/0.pb", "day/1.pb"], "SIMULATED (simulated) · 2025-03-04 09:32 EST and"),
        (["day"], "SIMULATED through time"),
        (["."], "Universe of 2 names"),
    ],
)
def test_the_kind_of_page_follows_from_the_surfaces(saved, tmp_path, paths, title):
    assert f"<title>{title}" in report(tmp_path / "page.html", *(saved / path for path in paths))


def test_an_index_links_to_the_pages_of_its_worst(saved, tmp_path):
    page = report(tmp_path / "all.html", saved, "--pages", 2)
    links = re.findall(r'<a href="(all-pages/[^"]+)"', page)
    assert len(links) == 2
    assert all("<h2>Smiles" in (tmp_path / link).read_text(encoding="utf-8") for link in links)


def test_a_surface_is_never_overwritten_by_its_page(saved):
    with pytest.raises(volsmith.InputError, match="another name"):
        report(saved / "other.json", saved / "other.json")


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(volsmith.NotFoundError, match="no saved surface"):
        report(tmp_path / "page.html", tmp_path)
