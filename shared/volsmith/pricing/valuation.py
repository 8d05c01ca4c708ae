"""Prices a batch of contracts on a surface, each by the right engine and with its own status."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from volsmith.arrays import Codes, Floats, Ints
from volsmith.errors import LimitError
from volsmith.pricing import engines
from volsmith.pricing.contracts import Contracts, PriceStatus
from volsmith.pricing.greeks import Greeks
from volsmith.pricing.moves import Market
from volsmith.pricing.terms import DEFAULT_TERMS, Terms
from volsmith.surface.vol_surface import VolSurface

__all__ = ["EngineUsed", "PriceStatus", "Valuation", "value"]

# Contracts that each need a solve of their own, or with Greeks about two dozen.
MAX_SOLVES = 5_000
MAX_SOLVES_WITH_GREEKS = 250
# From this many Europeans on, one forward solve is the quicker.
FORWARD_SOLVE_CONTRACTS = 8


class EngineUsed(IntEnum):
    """Clients hold these numbers, so they never change."""

    NONE = 0
    BLACK = 1
    AMERICAN = 2
    PDE = 3


_ENGINES: tuple[tuple[Callable[[engines.Job], engines.Priced], int], ...] = (
    (engines.black_vanillas, EngineUsed.BLACK.value),
    (engines.american_vanillas, EngineUsed.AMERICAN.value),
    (engines.black_digitals, EngineUsed.BLACK.value),
    (engines.backward_pde, EngineUsed.PDE.value),
    (engines.forward_pde, EngineUsed.PDE.value),
)
_BACKWARD, _FORWARD = 3, 4


@dataclass(frozen=True, slots=True, eq=False)
class Valuation:
    """A column for each result, with a row for each contract. Numbers are NaN unless it is OK.

    `status` holds `PriceStatus` and `engine` holds `EngineUsed`. `vol` is the Black vol at the
    contract's strike and expiry. `floored_points` counts the grid's points without a local vol.
    """

    contracts: Contracts
    spot: float
    status: Codes
    price: Floats
    vol: Floats
    forward: Floats
    discount: Floats
    engine: Codes
    floored_points: Ints
    greeks: Greeks[Floats] | None

    @property
    def years(self) -> Floats:
        return self.contracts.years

    def require_ok(self) -> "Valuation":
        """Raises for the first contract that has no price."""
        if np.count_nonzero(self.status):
            row = int(np.flatnonzero(self.status)[0])
            raise self.contracts.error(row, PriceStatus(self.status[row]))
        return self


def value(
    surface: VolSurface,
    contracts: Contracts,
    terms: Terms = DEFAULT_TERMS,
    greeks: bool = False,
    interrupt: Callable[[], None] = lambda: None,
) -> Valuation:
    """`interrupt` is called before each PDE solve and each bump, and may raise to stop the work."""
    market = Market(surface, terms.spot or surface.curve.spot, terms.stickiness)
    status, count = contracts.status(), len(contracts)
    sound = (status == 0).nonzero()[0]
    live = contracts.take(sound)
    choice = _choose(live, terms, greeks, market.is_moved)
    results = np.full((4 + greeks * len(Greeks._fields), count), np.nan)
    engine, floored = np.zeros(count, np.uint8), np.zeros(count, np.int64)
    # An absurd contract may overflow. It then gets a status, and spoils no other.
    with np.errstate(all="ignore"):
        for index in np.bincount(choice).nonzero()[0]:
            chosen = (choice == index).nonzero()[0]
            group, rows = live.take(chosen), slice(None) if len(chosen) == count else sound[chosen]
            marks = market.marks(group.strike, group.years)
            price, engine[rows] = _ENGINES[index]
            priced = price(engines.Job(market, group, marks, terms, greeks, interrupt))
            results[:4, rows] = priced.price, marks.vol, marks.forward, marks.discount
            floored[rows] = priced.floored_points
            if priced.greeks is not None:
                results[4:, rows] = priced.greeks
    if np.count_nonzero(np.isfinite(results)) < len(results) * len(sound):
        failed = (status == 0) & ~np.isfinite(results).all(axis=0)
        status[failed], engine[failed], results[:, failed] = PriceStatus.FAILED, 0, np.nan
    sensitivities = Greeks(*results[4:]) if greeks else None
    prices, vols, forwards, discounts = results[:4]
    return Valuation(
        contracts,
        market.spot,
        status,
        prices,
        vols,
        forwards,
        discounts,
        engine,
        floored,
        sensitivities,
    )


def _choose(contracts: Contracts, terms: Terms, greeks: bool, is_moved: bool) -> Ints:
    """Each contract's place in `_ENGINES`."""
    choice = contracts.is_american + 2 * contracts.is_digital
    choice[contracts.has_barrier] = _BACKWARD
    if terms.engine == "pde":
        plain = choice == 0
        choice[:] = _BACKWARD
        if not (greeks or is_moved) and np.count_nonzero(plain) >= FORWARD_SOLVE_CONTRACTS:
            choice[plain] = _FORWARD
    solves = np.count_nonzero(choice == _BACKWARD)
    # A forward solve, and Greeks by bumping, cost about one solve for each different expiry.
    if greeks or terms.engine == "pde":
        by_expiry = (choice != 0) & (choice != _BACKWARD)
        solves += len(set(contracts.years[by_expiry].tolist()))
    limit = MAX_SOLVES_WITH_GREEKS if greeks else MAX_SOLVES
    if solves > limit:
        raise LimitError(
            f"One call takes at most {limit:,} solves{' with Greeks' * greeks}, not {solves:,}. "
            "Each PDE contract takes one, or each expiry of those solved as one. Split the batch.",
            "engine",
        )
    return np.asarray(choice)
