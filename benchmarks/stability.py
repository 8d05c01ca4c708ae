"""How far one changed quote moves the default surface, on real chains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import volsmith
from benchmarks.harness import SPX_CHAINS, THIRTY_ONE_NAMES, Figure, market_file
from volsmith.market.chain import COLUMNS, Chain

TRIALS = 12
ABSURD_FACTOR = 5


def ticked(chain: Chain, row: int) -> Chain:
    cents = np.round(100 * np.array([chain.bid[row], chain.ask[row]]))
    tick = 0.01 if (cents % 5).any() else 0.05
    return replace(chain, ask=chain.ask + tick * (np.arange(len(chain)) == row))


def with_absurd(chain: Chain, row: int) -> Chain:
    """One more quote, tight and far too dear, at a strike next to this row's."""
    columns = {name: np.append(getattr(chain, name), getattr(chain, name)[row]) for name in COLUMNS}
    columns["strike"][-1] *= 1.001
    columns["bid"][-1] = round(ABSURD_FACTOR * chain.ask[row], 1) + 0.1
    columns["ask"][-1] = columns["bid"][-1] + 0.05
    return replace(chain, **columns)


def moves(chain: Chain) -> Iterator[list[float]]:
    """For some scored quotes, each change's largest move at any scored quote, in error bars."""
    surface = volsmith.fit(chain)
    rows = np.flatnonzero(surface.diagnostics.quotes.scored)
    points = chain.strike[rows], chain.years[rows]
    vol, error = surface.vol(*points), surface.vol_error(*points)
    for row in np.random.default_rng(0).permutation(rows)[:TRIALS]:
        changed = (volsmith.fit(change(chain, row)) for change in (ticked, with_absurd))
        yield [float(np.max(np.abs(each.vol(*points) - vol) / error)) for each in changed]


def run() -> Iterator[Figure]:
    groups = {
        "SPX": [volsmith.read_chain(market_file(name)) for name in SPX_CHAINS],
        "31 names": volsmith.read_chains(market_file(THIRTY_ONE_NAMES)),
    }
    for group, chains in groups.items():
        found = np.array([move for chain in chains for move in moves(chain)])
        for change, sizes in zip(("a tick", "an absurd quote"), found.T, strict=True):
            job = f"{group}, {len(sizes)} trials of {change}"
            yield Figure(f"{job}: within an error bar", float(np.mean(sizes < 1)), ".1%")
            yield Figure(f"{job}: largest move in error bars", sizes.max(), at_most=1)
