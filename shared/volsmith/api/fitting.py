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
        _checked(chain),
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
    check_settings("spline", settings)
    quotes = screen(_checked(chain), settings)
    curve = imply_forwards(quotes, settings).curve
    return in_quotes.quote_arbitrage(imply_vols(quotes, curve, settings))


def _checked(chain: Chain) -> Chain:
    if not isinstance(chain, Chain):
        raise InputError(
            f"Expected a Chain, not {type(chain).__name__}. Get one from read_chain.", "chain"
        )
    return chain


def _opened(surface: SurfaceOrPath | None) -> VolSurface | None:
    if surface is None:
        return None
    return (surface if isinstance(surface, Surface) else load_surface(surface)).calibration.surface
