import csv
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

import volsmith
from volsmith.universe import launcher, pool
from volsmith.universe.folder import LEDGER, Folder
from volsmith.universe.run import fit_universe
from volsmith.universe.saved import save_fit


def run(sources, out, **options):
    return fit_universe(sources, out, **{"workers": 0, "pages": 0} | options)


def saved(surface):
    return save_fit(surface.calibration)[1]


def following(surface, chain):
    return volsmith.fit(chain, prior=surface, state=surface.diagnostics.forwards.state)


def unquoted(chain):
    return replace(chain, bid=np.nan, ask=np.nan, last=np.nan)


def interrupt_after(count):
    def progress(stage, done, total):
        if (stage, done) == ("fitting", count):
            raise KeyboardInterrupt

    return progress


def test_each_name_is_saved_as_a_plain_fit_would_save_it(names, tmp_path):
    result = run(names, tmp_path)
    with (tmp_path / "summary.csv").open() as file:
        table = list(csv.DictReader(file))
    for chain, row, line in zip(names, result.rows, table, strict=True):
        surface = volsmith.fit(chain)
        assert (tmp_path / f"{chain.underlying}.pb").read_bytes() == saved(surface)
        assert row.inside_share == float(line["inside_share"]) == surface.diagnostics.inside_share
        assert line["underlying"] in (tmp_path / "index.html").read_text()


def test_a_failed_name_or_file_is_reported_and_the_rest_go_on(names, tmp_path):
    (tmp_path / "notes.csv").write_text("not quotes")
    sources = [unquoted(names[0]), tmp_path / "notes.csv", tmp_path / "absent.csv", names[1]]
    result = run(sources, tmp_path / "out")
    assert [row.underlying for row in result.fitted] == ["SIM0001"]
    absent, notes, name = result.failures
    assert "absent.csv" in absent.error
    assert notes.source.endswith("notes.csv")
    assert (name.underlying, name.file) == ("SIM0000", "")


def test_a_series_carries_the_state_and_the_prior_past_a_failure(series, tmp_path):
    result = run([series[3], series[2], unquoted(series[1]), series[0]], tmp_path)
    first = volsmith.fit(series[0])
    third = following(first, series[2])
    expected = [first, third, following(third, series[3])]
    assert [(tmp_path / row.file).read_bytes() for row in result.fitted] == [*map(saved, expected)]
    assert saved(third) != saved(volsmith.fit(series[2]))


def test_independent_snapshots_carry_nothing(series, tmp_path):
    last = run(series[:2], tmp_path, independent=True).rows[-1]
    assert (tmp_path / last.file).read_bytes() == saved(volsmith.fit(series[1]))


def test_a_run_follows_on_from_the_last_good_surface_in_its_folder(series, tmp_path):
    for chain in (series[0], unquoted(series[1]), series[2]):
        result = run(chain, tmp_path, follow_on=True)
    expected = following(volsmith.fit(series[0]), series[2])
    assert (tmp_path / result.rows[0].file).read_bytes() == saved(expected)
    assert run(series[2], tmp_path, follow_on=True).reused == 1


def test_an_interrupted_run_resumes_to_the_same_result(names, series, contents, tmp_path):
    chains, out = [*names[:2], *series], tmp_path / "broken"
    run(chains, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        run(chains, out, progress=interrupt_after(3))
    (out / LEDGER).write_bytes((out / LEDGER).read_bytes()[:-20])
    assert run(chains, out).reused == 2
    assert contents(out) == contents(tmp_path / "whole")
    assert run(chains, out).reused == len(chains)


def test_nothing_is_reused_that_was_made_from_something_else(names, tmp_path):
    chain = names[0]
    event = volsmith.Event(chain.as_of + timedelta(days=3), 0.05)
    changes = [
        (replace(chain, ask=chain.ask + 0.01), {}),
        (replace(chain, rates=0.01), {}),
        (chain, {"model": "s3"}),
        (chain, {"settings": {"spline.mode": "regular"}}),
        (chain, {"events": {chain.underlying: [event]}}),
    ]
    for changed, options in changes:
        assert run(chain, tmp_path).reused == 0
        assert run(changed, tmp_path, **options).reused == 0
    run(chain, tmp_path)
    (tmp_path / "SIM0000.pb").write_bytes(b"damaged")
    assert [run(chain, tmp_path).reused for _ in range(2)] == [0, 1]


def test_a_changed_snapshot_refits_those_after_it(series, tmp_path):
    run(series, tmp_path)
    changed = replace(series[1], ask=series[1].ask + 0.01)
    assert run([series[0], changed, *series[2:]], tmp_path).reused == 1


def test_an_old_surface_does_not_pass_for_a_name_that_now_fails(names, tmp_path):
    run(names[0], tmp_path)
    run(unquoted(names[0]), tmp_path)
    assert not list(tmp_path.glob("*.pb"))


def test_a_ticker_can_not_steer_its_file_or_run_in_a_spreadsheet(names, tmp_path):
    tickers = ["../up", "/etc/x", "=1+1", "summary", "abc", "ABC", LEDGER, "<script>x"]
    out = tmp_path / "out"
    result = run([replace(names[0], underlying=each) for each in tickers], out)
    assert list(tmp_path.iterdir()) == [out]
    assert len({path.name.lower() for path in out.glob("*.pb")}) == len(tickers)
    assert {volsmith.load_surface(out / row.file).underlying for row in result.rows} == {*tickers}
    assert "\n'=1+1," in (out / "summary.csv").read_text()
    assert "<script>x" not in (out / "index.html").read_text()


def test_two_chains_of_one_instant_are_not_merged_silently(names, tmp_path):
    chain = names[0]
    result = run([chain.select(np.arange(20)), chain, chain], tmp_path)
    assert [row.quotes for row in result.fitted] == [len(chain)]
    assert ["same instant" in row.error for row in result.failures] == [True]


def test_a_folder_is_read_without_the_output_inside_it(names, write_quotes, tmp_path):
    write_quotes(tmp_path / "a.csv", *names[:2])
    write_quotes(tmp_path / "deeper" / "b.csv", names[2])
    run(tmp_path, tmp_path / "out")
    again = run(tmp_path, tmp_path / "out")
    assert (again.reused, again.failures) == (3, ())
    with pytest.raises(volsmith.InputError, match="both quotes and output"):
        run(tmp_path, tmp_path)


def test_the_index_links_to_a_surface_page_and_a_series_page(names, series, tmp_path):
    run([names[0], *series], tmp_path, pages=2)
    index = (tmp_path / "index.html").read_text()
    for name, is_series in (("SIM0000", False), (series[0].underlying, True)):
        assert f'href="index-pages/{name}.html"' in index
        page = (tmp_path / "index-pages" / f"{name}.html").read_text()
        assert (f"{name} through time" in page) == is_series


def test_one_run_at_a_time_has_a_folder(names, tmp_path):
    with Folder(tmp_path), pytest.raises(volsmith.InputError, match="Another run"):
        run(names, tmp_path)


def test_a_small_job_stays_in_process(names, tmp_path):
    assert run(names, tmp_path, workers=None).place == "in process"


def test_without_ray_a_large_job_says_that_it_ran_in_process(names, tmp_path, monkeypatch):
    monkeypatch.setattr(launcher, "is_installed", lambda: False)
    monkeypatch.setattr(pool, "usable_cores", lambda: 2)
    monkeypatch.setattr(pool, "START_SECONDS", 1e-3)
    result = run(names, tmp_path, workers=None)
    assert len(result.fitted) == len(names)
    assert ".[ray]" in result.notes[0]
    with pytest.raises(volsmith.InputError, match=r"\.\[ray\]"):
        run(names, tmp_path, workers=2)


def test_a_ray_that_nobody_asked_for_may_fail_to_start(names, tmp_path, monkeypatch):
    def refuse(workers):
        raise volsmith.ServiceError("Ray could not start.")

    monkeypatch.setattr(launcher, "embedded", refuse)
    monkeypatch.setattr(pool, "usable_cores", lambda: 2)
    monkeypatch.setattr(pool, "START_SECONDS", 1e-3)
    result = run(names, tmp_path, workers=None)
    assert (len(result.fitted), result.place) == (len(names), "in process")
    assert "one core" in result.notes[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"workers": -1}, "workers must"),
        ({"address": "127.0.0.1:1"}, "address or workers"),
        ({"address": "no port", "workers": None}, "A Ray address is"),
        ({"pages": -1}, "pages must"),
        ({"events": [1]}, "events must"),
        ({"independent": True, "follow_on": True}, "follow on"),
        ({"settings": {"spline.nothing": 1}}, "nothing"),
    ],
)
def test_bad_options_are_refused(names, tmp_path, options, words):
    with pytest.raises(volsmith.InputError, match=words):
        run(names, tmp_path, **options)


def test_real_names_and_a_real_series_are_fitted(market_data, tmp_path):
    files = [*market_data.glob("universe/31names*"), *market_data.glob("series/JPM*")]
    result = run(files, tmp_path)
    assert (len(result.fitted), result.failures) == (35, ())
    assert all(row.certified for row in result.rows)
    assert sum(row.inside for row in result.rows) > 0.95 * sum(row.scored for row in result.rows)
