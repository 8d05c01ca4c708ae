"""What a scenario measured, and how that stands against the SLOs."""

import math
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from loadtest.generator import Outcome
from loadtest.workload import EMPTY
from volsmith.cli.terminal import aligned
from volsmith.errors import InputError

# How a server turns a call away for load: from a handler, or inside gRPC before it starts.
REFUSALS = ("RESOURCE_EXHAUSTED", "CANCELLED")
# Each measure's heading and format.
MEASURES = {
    "calls": ("calls", ",.0f"),
    "errors": ("errors", ",.0f"),
    "refused": ("refused", ",.0f"),
    "p50_ms": ("p50 ms", ".2f"),
    "p99_ms": ("p99 ms", ".2f"),
    "p999_ms": ("p99.9 ms", ".2f"),
    "max_ms": ("max ms", ".1f"),
    "p50_ratio": ("p50/empty", ".2f"),
    "p99_ratio": ("p99/empty", ".2f"),
    "cost_us": ("cost µs", ",.0f"),
    "cost_ratio": ("cost/empty", ".2f"),
    "refused_share": ("refused share", ".2f"),
    "refusal_p99_ms": ("refusal p99 ms", ".2f"),
}
_QUANTILES = {"p50_ms": 0.5, "p99_ms": 0.99, "p999_ms": 0.999, "max_ms": 1.0}
_RATIOS = {"p50_ratio": "p50_ms", "p99_ratio": "p99_ms", "cost_ratio": "cost_us"}

# The limit on each measure, by kind of call.
Limits = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True)
class Result:
    """`peak_rates` are the most calls a second of each kind that the server can answer."""

    load: str
    outcomes: list[Outcome]
    peak_rates: Mapping[str, float] = field(default_factory=dict)

    def measures(self) -> dict[str, dict[str, float]]:
        by_kind = defaultdict(list)
        for outcome in self.outcomes:
            by_kind[outcome.kind].append(outcome)
        kinds = sorted(by_kind, key=lambda kind: (kind != EMPTY, kind.lower()))
        rows = {kind: _measures(by_kind[kind]) for kind in kinds}
        for kind, rate in self.peak_rates.items():
            rows[kind]["cost_us"] = 1e6 / rate
        for kind in rows.keys() - {EMPTY} if EMPTY in rows else ():
            for ratio, name in _RATIOS.items():
                if name in rows[kind] and name in rows[EMPTY]:
                    rows[kind][ratio] = rows[kind][name] / rows[EMPTY][name]
        return rows

    def lines(self) -> Iterator[str]:
        rows = self.measures()
        shown = [name for name in MEASURES if any(name in row for row in rows.values())]
        if "refusal_p99_ms" not in shown:
            shown.remove("refused_share")
        table = [["", *(MEASURES[name][0] for name in shown)]]
        for kind, row in rows.items():
            cells = (format(row[name], MEASURES[name][1]) if name in row else "" for name in shown)
            table.append([kind, *cells])
        yield from aligned(table, "<>")
        late = _milliseconds((outcome.late for outcome in self.outcomes), 0.99)
        yield f"The generator's own delay, which these include, has a p99 of {late:.2f} ms."
        if codes := Counter(outcome.code for outcome in self.outcomes if outcome.code != "OK"):
            yield "Not OK: " + ", ".join(f"{count:,} {code}" for code, count in codes.items())

    def breaches(self, limits: Limits) -> Iterator[str]:
        """An SLO that nothing was measured for is breached, so that a slip can't switch it off."""
        rows = self.measures()
        for name, bounds in limits.items():
            kinds = [kind for kind in rows if kind == name or kind.startswith(f"{name}, ")]
            if not kinds:
                yield f"{name}: no such call was made"
            for kind in kinds:
                for measure, limit in bounds.items():
                    if not (value := rows[kind].get(measure, math.nan)) <= limit:
                        shown = format(value, MEASURES[measure][1])
                        yield f"{kind}: {measure} is {shown}, and may be {limit:g}"


def read_slos(path: Path, scenarios: Iterable[str]) -> dict[str, Limits]:
    try:
        slos = tomllib.loads(path.read_text())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} can't be read: {error}") from None
    for scenario in scenarios:
        if not (isinstance(slos.get(scenario), dict) and slos[scenario]):
            raise InputError(f"{path} has no SLOs for {scenario}. Add a table [{scenario}].")
        for kind, bounds in slos[scenario].items():
            is_table = isinstance(bounds, dict) and bounds.keys() <= MEASURES.keys()
            if not (is_table and all(type(limit) in (int, float) for limit in bounds.values())):
                raise InputError(
                    f"In {path}, {scenario}.{kind} must give numbers for some of "
                    f"{', '.join(MEASURES)}."
                )
    return slos


def _measures(outcomes: list[Outcome]) -> dict[str, float]:
    answered = [outcome.seconds for outcome in outcomes if outcome.code == "OK"]
    refused = [outcome.seconds for outcome in outcomes if outcome.code in REFUSALS]
    row: dict[str, float] = {
        "calls": len(outcomes),
        "errors": len(outcomes) - len(answered) - len(refused),
        "refused": len(refused),
        "refused_share": len(refused) / len(outcomes),
    }
    if answered:
        row |= {name: _milliseconds(answered, share) for name, share in _QUANTILES.items()}
    if refused:
        row["refusal_p99_ms"] = _milliseconds(refused, 0.99)
    return row


def _milliseconds(seconds: Iterable[float], share: float) -> float:
    return 1e3 * float(np.quantile(list(seconds), share, method="inverted_cdf"))
