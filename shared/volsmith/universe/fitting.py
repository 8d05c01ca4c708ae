"""One chain's fit as a flow of calls: whole, or fanned out across its expiries."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from volsmith.arrays import Floats, Ints
from volsmith.calibration.pipeline import calibrate
from volsmith.calibration.result import Calibration
from volsmith.forwards.american import ImpliedQuotes, imply_quotes
from volsmith.forwards.implied import imply_forwards
from volsmith.forwards.results import ForwardState, ImpliedForwards
from volsmith.forwards.screening import screen
from volsmith.forwards.vols import imply_vols
from volsmith.market.chain import Chain
from volsmith.market.clock import Event
from volsmith.market.forward_curve import ForwardCurve
from volsmith.settings import Overrides
from volsmith.surface.vol_surface import VolSurface
from volsmith.universe.pool import Call, Failure, Pool
from volsmith.universe.scheduler import Flow, single

# Seconds on one core, roughly, with the default model. They only order and group the work.
CHAIN_SECONDS, QUOTE_SECONDS = 0.01, 3e-6
AMERICAN_CHAIN_SECONDS, AMERICAN_QUOTE_SECONDS = 0.015, 2.5e-5
# Fitting and scoring with another model takes about this many times as long.
OTHER_MODEL_FACTOR = 5.0
# A piece of a name must be worth its task, and its second screening.
LEAST_PIECE_SECONDS = 0.03
# A name is fanned out if it is over this share of what each worker has to do in the whole run.
LARGE_SHARE = 0.25


@dataclass(frozen=True, slots=True, eq=False)
class Job:
    """A chain, and what `calibrate` takes with it."""

    chain: Chain
    state: ForwardState | None = None
    prior: VolSurface | None = None
    reference: VolSurface | None = None
    events: Sequence[Event] = ()

    def opened(self) -> "Job":
        return self


class Packed(Protocol):
    """A job, in a form that may be cheaper for the driver to hold and to send."""

    def opened(self) -> Job: ...


@dataclass(frozen=True, slots=True)
class Size:
    quotes: int
    american: int

    @classmethod
    def of(cls, chain: Chain) -> "Size":
        return cls(len(chain), int(chain.is_american.sum()))

    def seconds(self, model: str) -> float:
        fit = CHAIN_SECONDS + QUOTE_SECONDS * self.quotes
        early = AMERICAN_CHAIN_SECONDS + AMERICAN_QUOTE_SECONDS * self.american
        return fit * (1 if model == "spline" else OTHER_MODEL_FACTOR) + early * bool(self.american)


@dataclass(frozen=True, slots=True)
class Method:
    """What the chains of a run share. `finish` turns a fit into what the worker sends back."""

    model: str
    settings: Overrides
    finish: Callable[[Calibration], Any] | None = None


def piece_count(size: Size, pool: Pool, own_seconds: float, all_seconds: float) -> int:
    """Fan-out costs a little, so it is only for a name that would keep the other workers idle."""
    if not pool.is_on_ray or own_seconds * pool.workers < LARGE_SHARE * all_seconds:
        return 1
    worthwhile = math.floor(AMERICAN_QUOTE_SECONDS * size.american / LEAST_PIECE_SECONDS)
    return max(min(pool.workers, worthwhile), 1)


def fit_flow(job: Packed, method: Method, seconds: float, pieces: int) -> Flow[Any]:
    """Gives the finished fit, or a `Failure`.

    In pieces, the forwards come first, since they join all expiries. Then groups of expiries are
    de-Americanized apart, and last the smiles are fitted together under the calendar constraints.
    """
    if pieces == 1:
        return (yield from single(Call(_fit, (job, method), seconds)))
    split = yield from single(Call(_split, (job, method.settings, pieces), seconds / 4))
    if isinstance(split, Failure):
        return split
    forwards, groups = split
    parts = []
    if groups:
        cost = seconds / 2 / len(groups)
        parts = yield [Call(_imply, (forwards.curve, group), cost) for group in groups]
    if failure := next((part for part in parts if isinstance(part, Failure)), None):
        return failure
    return (yield from single(Call(_fit, (job, method, forwards, parts), seconds / 4)))


@dataclass(frozen=True, slots=True, eq=False)
class _Group:
    """The arguments of `imply_quotes` for some whole expiries, and their rows among all."""

    rows: Ints
    columns: tuple[Any, ...]
    sides: dict[str, Floats]


class _Asked(Exception):  # noqa: N818
    """Carries the arguments of `imply_quotes` out of `imply_vols`, which is left unfinished."""


def _split(
    packed: Packed, settings: Overrides, pieces: int
) -> tuple[ImpliedForwards, list[_Group]]:
    def stop(_: ForwardCurve, *columns: Any, **sides: Floats) -> ImpliedQuotes:
        raise _Asked(columns, sides)

    job = packed.opened()
    quotes = screen(job.chain, settings)
    forwards = imply_forwards(quotes, settings, job.state)
    try:
        imply_vols(quotes, forwards.curve, settings, stop)
    except _Asked as asked:
        columns, sides = asked.args
    else:
        return forwards, []
    _price, _strike, years, *_ = columns
    # Expiries are dealt in turn, because the later ones cost more.
    hand = np.unique(years, return_inverse=True)[1] % pieces
    return forwards, [
        _Group(rows, tuple(each[rows] for each in columns), {k: v[rows] for k, v in sides.items()})
        for rows in (np.flatnonzero(hand == each) for each in np.unique(hand))
    ]


def _imply(curve: ForwardCurve, group: _Group) -> tuple[Ints, ImpliedQuotes]:
    sides: dict[str, Any] = group.sides
    return group.rows, imply_quotes(curve, *group.columns, **sides)


def _joined(parts: Sequence[tuple[Ints, ImpliedQuotes]]) -> ImpliedQuotes:
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    return ImpliedQuotes(
        *(
            np.concatenate([getattr(part, field.name) for _, part in parts])[order]
            for field in fields(ImpliedQuotes)
        )
    )


def _fit(
    packed: Packed,
    method: Method,
    forwards: ImpliedForwards | None = None,
    parts: Sequence[tuple[Ints, ImpliedQuotes]] = (),
) -> Any:
    job = packed.opened()
    calibration = calibrate(
        job.chain,
        method.model,
        settings=method.settings,
        forwards=forwards,
        state=job.state,
        prior=job.prior,
        reference=job.reference,
        events=job.events,
        implier=(lambda *_, **__: _joined(parts)) if parts else imply_quotes,
    )
    return method.finish(calibration) if method.finish else calibration
