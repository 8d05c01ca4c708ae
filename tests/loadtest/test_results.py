import pytest

from loadtest.command import SLOS, main
from loadtest.generator import Outcome
from loadtest.results import Result, read_slos
from loadtest.scenarios import SCENARIOS
from volsmith.errors import InputError

RESULT = Result(
    "",
    [Outcome("empty", "OK", ms / 1e3, 0) for ms in range(1, 1001)]
    + [Outcome("Get, index", "OK", 3 * ms / 1e3, 0) for ms in range(1, 1001)]
    + [Outcome("Get, index", code, 9.0, 0) for code in ("CANCELLED", "INTERNAL", "WRONG_ANSWER")],
    {"empty": 4000, "Get, index": 1000},
)


def test_percentiles_are_of_answered_calls_and_refusals_count_apart():
    empty, get = RESULT.measures().values()
    assert [empty[name] for name in ("p50_ms", "p99_ms", "p999_ms")] == [500, 990, 999]
    assert (get["errors"], get["refused"], get["refusal_p99_ms"]) == (2, 1, 9000)
    assert (get["p50_ratio"], get["p99_ratio"], get["cost_ratio"]) == pytest.approx((3, 3, 4))
    assert "Not OK: 1 CANCELLED, 1 INTERNAL, 1 WRONG_ANSWER" in RESULT.lines()


def test_a_limit_is_breached_when_it_is_passed_or_was_never_measured():
    limits = {
        "Get": {"p50_ratio": 1.5, "cost_ratio": 4},
        "empty": {"errors": 0, "refusal_p99_ms": 1},
        "Put": {"errors": 0},
    }
    assert list(RESULT.breaches(limits)) == [
        "Get, index: p50_ratio is 3.00, and may be 1.5",
        "empty: refusal_p99_ms is nan, and may be 1",
        "Put: no such call was made",
    ]


def test_every_scenario_has_slos():
    assert read_slos(SLOS, SCENARIOS).keys() == SCENARIOS.keys()


@pytest.mark.parametrize(
    "text", ["[reads", "[mix]", "[reads]\nempty = { p98_ms = 1 }", "[reads]\nempty = 1"]
)
def test_a_bad_file_of_slos_is_refused_before_any_server_starts(tmp_path, text):
    (path := tmp_path / "slos.toml").write_text(text)
    with pytest.raises(InputError, match=r"slos\.toml"):
        read_slos(path, ["reads"])
    assert main(["reads", "--slos", str(path)]) == 2


@pytest.mark.parametrize("arguments", [["writes"], ["--seconds", "1e6"], ["--seconds", "nan"]])
def test_an_unknown_scenario_or_an_unbounded_run_is_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
