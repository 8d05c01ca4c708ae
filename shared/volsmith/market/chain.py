"""The option chain: every quote on one underlying at one instant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from volsmith.arrays import Bools, Floats, Ints, flags, frozen, positive
from volsmith.errors import InputError, LimitError
from volsmith.market import exchanges
from volsmith.market.dividends import DividendSchedule
from volsmith.market.rates import RateCurve, interest_rates
from volsmith.market.time import INSTANT, Instants, aware, to_instant, years_until

Exercise = Literal["european", "american"]
# An index pays a yield, not cash dividends. Options on futures (VIX) have an underlying per expiry.
UnderlyingKind = Literal["equity", "index", "futures"]

MAX_QUOTES = 1_000_000
MAX_YEARS = 100.0
MAX_NAME_LENGTH = 64

COLUMNS: dict[str, DTypeLike] = {
    "settlement": INSTANT,
    "strike": np.float64,
    "is_call": np.bool_,
    "bid": np.float64,
    "ask": np.float64,
    "last": np.float64,
    "bid_size": np.float64,
    "ask_size": np.float64,
    "volume": np.float64,
    "open_interest": np.float64,
    "last_trade": INSTANT,
    "root": np.str_,
    "is_american": np.bool_,
    "multiplier": np.float64,
    "is_standard": np.bool_,
}


@dataclass(frozen=True, slots=True, eq=False)
class Chain:
    """Quotes as columns, with a row per contract. `Chain.from_quotes` is the easy way to make one.

    A missing number is NaN and a missing instant NaT. `last` is the last trade or the settlement
    price. Adjusted and mini contracts are not `is_standard`. `notes` are a reader's assumptions.
    """

    underlying: str
    as_of: datetime
    settlement: Instants
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats
    last: Floats
    bid_size: Floats
    ask_size: Floats
    volume: Floats
    open_interest: Floats
    last_trade: Instants
    root: NDArray[np.str_]
    is_american: Bools
    multiplier: Floats
    is_standard: Bools
    spot: float | None = None
    rates: RateCurve | None = None
    dividends: DividendSchedule | None = None
    exchange: str = "XNYS"
    kind: UnderlyingKind = "equity"
    is_simulated: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_underlying(self.underlying)
        object.__setattr__(self, "as_of", aware("as_of", self.as_of))
        self._freeze_columns()
        positive("strike", self.strike)
        if not (np.abs(self.years) <= MAX_YEARS).all():
            raise InputError(
                f"Every contract needs an expiry within {MAX_YEARS:g} years of the quotes.",
                "settlement",
            )
        if self.spot is not None:
            object.__setattr__(self, "spot", float(positive("spot", self.spot)))
        if self.rates is not None:
            object.__setattr__(self, "rates", interest_rates(self.rates))
        if self.kind not in get_args(UnderlyingKind):
            raise InputError(f"kind must be one of {', '.join(get_args(UnderlyingKind))}.", "kind")
        exchanges.exchange(self.exchange)

    def _freeze_columns(self) -> None:
        rows = np.size(self.strike)
        if not rows:
            raise InputError(f"The chain of {self.underlying} has no quotes.", "strike")
        if rows > MAX_QUOTES:
            raise LimitError(
                f"A chain holds at most {MAX_QUOTES:,} quotes, not {rows:,}.", "strike"
            )
        for name, dtype in COLUMNS.items():
            try:
                column = frozen(getattr(self, name), dtype)
                if column.shape != (rows,):
                    column = frozen(np.broadcast_to(column, rows), dtype)
            except (TypeError, ValueError):
                raise InputError(
                    f"{name} must hold one {np.dtype(dtype).name} for each of {rows} quotes.", name
                ) from None
            object.__setattr__(self, name, column)

    @classmethod
    def from_quotes(
        cls,
        underlying: str,
        as_of: datetime,
        *,
        expiry: Sequence[date] | Instants,
        strike: ArrayLike,
        is_call: ArrayLike,
        exercise: Exercise = "european",
        **others: Any,
    ) -> "Chain":
        """A chain from a few columns. `others` are any of the other fields, such as `bid`.

        An expiry is an aware `datetime`, or a `date` for that day's close.
        """
        if unknown := others.keys() - cls.__dataclass_fields__.keys():
            raise InputError(f"A chain has no field {', '.join(sorted(unknown))}.")
        venue = exchanges.exchange(others.get("exchange", "XNYS"))
        settlement = np.asarray(expiry)
        if settlement.dtype.kind != "M":
            instants = {when: to_instant(settlement_of(when, venue)) for when in settlement.flat}
            settlement = np.array([instants[when] for when in settlement.flat])
        columns: dict[str, Any] = dict.fromkeys(COLUMNS, np.nan) | {
            "settlement": settlement,
            "strike": strike,
            "is_call": flags("is_call", is_call),
            "last_trade": np.datetime64("NaT", "s"),
            "root": underlying,
            "is_american": is_american(exercise),
            "multiplier": 100.0,
            "is_standard": True,
        }
        return cls(underlying, as_of, **(columns | others))

    def __len__(self) -> int:
        return len(self.strike)

    def __repr__(self) -> str:
        return f"<Chain {self.underlying} at {self.as_of.isoformat()}: {len(self)} quotes>"

    @property
    def years(self) -> Floats:
        return years_until(self.as_of, self.settlement)

    @property
    def exercise(self) -> Exercise:
        """The style of most of the contracts."""
        return "american" if 2 * self.is_american.sum() > len(self) else "european"

    def select(self, rows: Bools | Ints) -> "Chain":
        return replace(self, **{name: getattr(self, name)[rows] for name in COLUMNS})


def check_underlying(name: str) -> None:
    if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise InputError(
            f"An underlying's name must be 1 to {MAX_NAME_LENGTH} printable characters.",
            "underlying",
        )


def is_american(exercise: str) -> bool:
    if exercise not in get_args(Exercise):
        raise InputError(
            f'exercise must be "european" or "american", not {exercise!r}.', "exercise"
        )
    return exercise == "american"


def settlement_of(expiry: date, venue: exchanges.Exchange) -> datetime:
    """An expiry as an instant. A plain date means the close on that day."""
    if isinstance(expiry, datetime):
        return aware("expiry", expiry)
    if not isinstance(expiry, date):
        raise InputError(f"An expiry must be a date or a datetime, not {expiry!r}.", "expiry")
    return aware("expiry", datetime.combine(expiry, venue.closes, venue.zone))
