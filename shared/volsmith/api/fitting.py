"""Fitting a chain, and checking its quotes."""

import os
from collections.abc import Iterable
from typing import TypeAlias

from volsmith.api.surface import Surface, load_surface
from volsmith.calibration.pipeline import calibrate, check_settings
from volsmith.errors import InputError
from volsmith.forwards.implied import imply_forwards
from volsmith.forwards.results import ForwardState
from volsmith.forwards.screening import screen
from volsmith.forwards.vols import imply_vols
from volsmith.market.chain import Chain
from volsmith.market.clock import Event
from volsmith.market.vols import MarketVols
from volsmith.settings import Overrides
from volsmith.surface import quote_arbitrage as in_quotes
from volsmith.surface.arbitrage_report import ArbitrageReport
from volsmith.surface.vol_surface import VolSurface

SurfaceOrPath: TypeAlias = Surface | str | os.PathLike[str]


def fit(
    chain: Chain,
    model: str = "spline",
    *,
    settings: Overrides | None = None,
    events: Iterable[Event] = (),
    prior: SurfaceOrPath | None = None,
    reference: SurfaceOrPath | None = None,
    state: ForwardState | None = None,
) -> Surface:
    """Implies the chain's forwards and fits a surface. The default one is proved arbitrage-free.

    Args:
        settings: changes to the defaults by dotted name, such as `{"spline.mode": "regular"}`.
        events: earnings and other scheduled jumps.
        prior: an earlier surface of the same underlying, to start from and lean on.
        reference: a trusted surface, from which `mixture` fills the gaps in the quotes.
        state: an earlier snapshot's `diagnostics.forwards.state`, to smooth the dividends.
    """
    calibration = calibrate(
        checked_chain(chain),
        model,
        settings=settings,
        events=tuple(events),
        prior=_opened(prior),
        reference=_opened(reference),
        state=state,
    )
    return Surface(calibration)


def quote_arbitrage(chain: Chain, *, settings: Overrides | None = None) -> ArbitrageReport:
    """The static arbitrage among a chain's mids, and its size against their spreads."""
    return in_quotes.quote_arbitrage(market_vols(chain, settings))


def market_vols(chain: Chain, settings: Overrides | None) -> MarketVols:
    """The stages of a fit that come before any model."""
    check_settings("spline", settings)
    quotes = screen(checked_chain(chain), settings)
    return imply_vols(quotes, imply_forwards(quotes, settings).curve, settings)


def checked_chain(chain: Chain) -> Chain:
    if not isinstance(chain, Chain):
        raise InputError(
            f"Expected a Chain, not {type(chain).__name__}. Get one from read_chain.", "chain"
        )
    return chain


def _opened(surface: SurfaceOrPath | None) -> VolSurface | None:
    if surface is None:
        return None
    return (surface if isinstance(surface, Surface) else load_surface(surface)).calibration.surface
