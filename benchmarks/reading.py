"""Reading quote files: real ones, and made-up ones of up to ten million rows."""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.harness import SPX_CHAINS, Figure, best_seconds, market_file
from volsmith.readers.chains import read_chain, read_chains

ROWS = (1_000_000, 10_000_000)
NAMES = 5_000
# Sorting adds a logarithm, and a bigger table misses the caches more often.
MOST_GROWTH = 1.5


def write_universe(path: Path, rows: int) -> None:
    """`NAMES` underlyings with ten expiries each, in DeltaNeutral's layout."""
    row = pl.int_range(rows)
    each = rows // NAMES
    number = row // each
    name = pl.concat_str(
        (number // 26**i % 26).replace_strict({n: chr(65 + n) for n in range(26)}) for i in range(3)
    ) + pl.lit("Q")
    expiry = pl.date(2025, 3, 21) + pl.duration(weeks=4 * (row % each * 10 // each))
    strike = 50 + row % (each // 10) // 2
    side = pl.when(row % 2 == 0).then(pl.lit("C")).otherwise(pl.lit("P"))
    bid = row * 7919 % 5000 / 100
    pl.select(
        UnderlyingSymbol=name,
        UnderlyingPrice=100.25,
        OptionSymbol=pl.concat_str(
            name, expiry.dt.to_string("%y%m%d"), side, (strike * 1000).cast(pl.String).str.zfill(8)
        ),
        Type=side,
        Expiration=expiry.dt.to_string("%m/%d/%Y"),
        DataDate=pl.lit("03/14/2025"),
        Strike=strike,
        Last=bid,
        Bid=bid,
        Ask=(bid + 0.05).round(2),
        Volume=row % 97,
        OpenInterest=row % 997,
    ).write_csv(path)


def _peak_bytes() -> int:
    """Linux hands a parent's `ru_maxrss` on to its children, so its own count is read instead."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def _measure(path: Path, rows: int) -> tuple[float, int]:
    before, start = _peak_bytes(), time.process_time()
    chains = read_chains(path)
    seconds = time.process_time() - start
    if (len(chains), sum(map(len, chains))) != (NAMES, rows):
        raise RuntimeError("The file was not read whole.")
    return seconds, _peak_bytes() - before


def run() -> Iterator[Figure]:
    per_row = []
    # Each step gets a fresh process, so that its peak memory is its own.
    processes = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, processes.Pool(1, maxtasksperchild=1) as pool:
        path = Path(folder) / "universe.csv"
        for rows in ROWS:
            pool.apply(write_universe, (path, rows))
            seconds, memory = pool.apply(_measure, (path, rows))
            per_row.append((seconds / rows, memory / rows))
            yield Figure(f"{rows:,} rows into {NAMES:,} chains, processor seconds", seconds)
            yield Figure(f"{rows:,} rows, peak bytes a row", memory / rows, ".0f")
    for what, small, large in zip(("Time", "Memory"), *per_row, strict=True):
        yield Figure(
            f"{what} a row, ten million over one million", large / small, at_most=MOST_GROWTH
        )
    for name in SPX_CHAINS:
        seconds = best_seconds(lambda name=name: read_chain(market_file(name)))
        yield Figure(f"Reading {Path(name).stem}, ms", 1000 * seconds, ".0f")
