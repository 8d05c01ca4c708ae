"""Starts the services on loopback, offers them load, and fails if an SLO is breached."""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil

from loadtest import workload
from loadtest.results import read_slos
from loadtest.scenarios import SCENARIOS, Bench
from volsmith.errors import VolsmithError

SLOS = Path(__file__).with_name("slos.toml")
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.5, 120.0


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 1 for a breach, and 2 if the test could not be run."""
    options = _options(arguments)
    try:
        return int(_count_breaches(options) > 0)
    except (VolsmithError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def _count_breaches(options: argparse.Namespace) -> int:
    # In their own order, since the mix moves the surfaces on.
    names = [name for name in SCENARIOS if name in (options.scenarios or SCENARIOS)]
    slos, report, count = read_slos(options.slos, names), {}, 0
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="volsmith-load-")))
        bench = Bench(stack, folder, options.seconds, workload.index(), workload.stock())
        for name in names:
            before = psutil.cpu_times()
            result = SCENARIOS[name](bench)
            breaches = list(result.breaches(slos[name]))
            lines = [*result.lines(), *_theft(before), *(f"BREACH {each}" for each in breaches)]
            print(f"{name}: {result.load}", *lines, sep="\n  ", end="\n\n", flush=True)
            report[name] = {"load": result.load, "calls": result.measures(), "breaches": breaches}
            count += len(breaches)
    print(f"SLOs breached: {count}." if count else "Every SLO is met.")
    if options.json:
        options.json.write_text(json.dumps(report, indent=2) + "\n")
    return count


def _theft(before: Any) -> Iterator[str]:
    """A virtual machine that its host holds up has slow calls that are not the server's doing."""
    now = psutil.cpu_times()
    if stolen := getattr(now, "steal", 0) - getattr(before, "steal", 0):
        yield f"The machine's host took {stolen / (sum(now) - sum(before)):.1%} of its time."


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m loadtest", description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=f"Any of {', '.join(SCENARIOS)}. [all]")
    parser.add_argument("--seconds", type=float, default=12, help="A scenario's length. [12]")
    parser.add_argument("--slos", type=Path, default=SLOS, help="[loadtest/slos.toml]")
    parser.add_argument("--json", type=Path, metavar="FILE", help="Write the measures here too.")
    options = parser.parse_args(arguments)
    if unknown := set(options.scenarios) - SCENARIOS.keys():
        parser.error(f"{min(unknown)!r} is no scenario. Pick from {', '.join(SCENARIOS)}.")
    if not _SHORTEST_SECONDS <= options.seconds <= _LONGEST_SECONDS:
        parser.error(f"--seconds must be from {_SHORTEST_SECONDS:g} to {_LONGEST_SECONDS:g}.")
    return options
