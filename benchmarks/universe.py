"""A simulated US market, from one CSV file to a folder of surfaces, on two cores.

VOLSMITH_UNIVERSE_NAMES sets its size. At the full 5,000 this takes about four minutes.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.harness import Figure
from volsmith.simulation.universe import simulate_universe
from volsmith.universe import launcher
from volsmith.universe.run import fit_universe

FULL_NAMES = 5_000
CYCLE_SECONDS, MOST_GIGABYTES = 300.0, 4.0
LEAST_SPEED_UP = 1.7
# The larger universe may cost this much more a name, and still be called linear.
MOST_GROWTH = 1.15
RATE = 0.04
WARM_UP_NAMES = 20
SAMPLE_SECONDS = 1.0
REPEATS = 3


def run() -> Iterator[Figure]:
    names = int(os.environ.get("VOLSMITH_UNIVERSE_NAMES", FULL_NAMES))
    tenth = max(names // 10, 1)
    with tempfile.TemporaryDirectory() as scratch, two_cores():
        large, small = Path(scratch, "large"), Path(scratch, "small")
        quotes = write_market(large, names)
        write_market(small, tenth)
        seconds, peak = whole_command(large)
        summary = pl.read_csv(large / "out" / "summary.csv", infer_schema_length=None)
        job = f"{names:,} names and {quotes:,} American quotes"
        yield Figure(f"{job}, seconds", seconds, ".0f", at_most=CYCLE_SECONDS)
        yield Figure("Peak memory of all processes, GB", peak / 1e9, ".2f", at_most=MOST_GIGABYTES)
        yield Figure("Names proved free of arbitrage", int(summary["certified"].sum()), ",", names)
        yield Figure("Inside share", np.divide(*summary["inside", "scored"].sum().row(0)), ".2%")

        turns = [[fitting_seconds(small, workers) for workers in (1, 2)] for _ in range(REPEATS)]
        one, two = np.min(turns, axis=0)
        yield Figure(f"One worker on {tenth:,} names, ms a name", 1e3 * one / tenth)
        yield Figure("Two workers' speed over one's", one / two, at_least=LEAST_SPEED_UP)
        saved = [path.stat().st_mtime for path in (large / "out").glob("*.pb")]
        growth = (max(saved) - min(saved)) / names / (two / tenth)
        yield Figure(
            f"Time a name at {names:,} over that at {tenth:,}", growth, at_most=MOST_GROWTH
        )


@contextlib.contextmanager
def two_cores() -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:2])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def write_market(folder: Path, names: int) -> int:
    """Writes quotes.csv and dividends.csv, and counts the quotes."""
    folder.mkdir()
    dividends, count = [], 0
    with (folder / "quotes.csv").open("wb") as file:
        for market in simulate_universe(names):
            chain = market.chain
            columns = {
                "underlying": chain.underlying,
                "quote_time": chain.as_of.isoformat(),
                "underlying_price": chain.spot,
                "expiry": chain.settlement.astype("datetime64[D]"),
                "type": np.where(chain.is_call, "call", "put"),
                "strike": chain.strike,
                "bid": chain.bid,
                "ask": chain.ask,
            }
            pl.DataFrame(columns).fill_nan(None).write_csv(file, include_header=not count)
            count += len(chain)
            for each in chain.dividends.dividends if chain.dividends else ():
                dividends.append((chain.underlying, each.ex_date, each.amount, each.declared))
    headings = ["ticker", "ex_date", "amount", "declared"]
    pl.DataFrame(dividends, headings, orient="row").write_csv(folder / "dividends.csv")
    return count


def whole_command(folder: Path) -> tuple[float, int]:
    """Its time by the clock, and its peak memory with shared pages counted once."""
    program = str(Path(sys.executable).with_name("volsmith"))
    arguments = f"universe quotes.csv --out out --rates {RATE} --dividends dividends.csv"
    command = [program, *arguments.split(), "--exercise", "american", "--workers", "2"]
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        driver = psutil.Process(process.pid)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, subprocess.TimeoutExpired):
                family = (driver, *driver.children(recursive=True))
                peak = max(peak, sum(each.memory_full_info().pss for each in family))
                process.wait(SAMPLE_SECONDS)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak


def fitting_seconds(folder: Path, workers: int) -> float:
    """From the first chain sent to the last surface saved, on workers that are already warm."""
    times: list[float] = []

    def note(stage: str, _done: int, _total: int) -> None:
        if stage == "fitting":
            times.append(time.perf_counter())

    with launcher.embedded(workers), tempfile.TemporaryDirectory(dir=folder) as scratch:
        chains = (market.chain for market in simulate_universe(WARM_UP_NAMES, seed=1))
        fit_universe(chains, Path(scratch, "warm"), workers=workers, pages=0)
        result = fit_universe(
            folder / "quotes.csv",
            Path(scratch, "out"),
            workers=workers,
            pages=0,
            progress=note,
            rates=RATE,
            dividends=folder / "dividends.csv",
            exercise="american",
        )
    if failed := [row for row in result.rows if row.error]:  # A failure is quick, and flatters.
        raise RuntimeError(f"{failed[0].underlying} was not fitted: {failed[0].error}")
    return times[-1] - times[0]
