"""What is priced: a batch of contracts, and whether each one can be."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volsmith.arrays import Bools, Codes, Floats, Ints, flags, flatten, numbers
from volsmith.errors import InputError, LimitError
from volsmith.market.chain import MAX_YEARS, Exercise

MAX_CONTRACTS = 1_000_000
# Less than a microsecond, the finest difference between two instants.
LEAST_YEARS = 1e-14


class PriceStatus(IntEnum):
    """What became of a contract. Clients hold these numbers, so they never change."""

    OK = 0
    BAD_STRIKE = 1
    EXPIRED = 2
    BAD_EXPIRY = 3
    BAD_BARRIER = 4
    BAD_REBATE = 5
    FAILED = 6

    @property
    def message(self) -> str:
        return _FAULTS[self][1]

    @property
    def field(self) -> str:
        """The argument to blame."""
        return _FAULTS[self][0]


_FAULTS = {
    PriceStatus.OK: ("", ""),
    PriceStatus.BAD_STRIKE: ("strike", "strike must be positive and finite"),
    PriceStatus.EXPIRED: ("expiry", "The contract has expired by the surface's time"),
    PriceStatus.BAD_EXPIRY: ("expiry", f"expiry must be within {MAX_YEARS:g} years"),
    PriceStatus.BAD_BARRIER: (
        "barrier",
        "Barriers must be positive and finite, with the lower under the upper. An American "
        "digital takes none, and a knock-in needs one",
    ),
    PriceStatus.BAD_REBATE: ("rebate", "rebate must be zero or more, and needs a barrier"),
    PriceStatus.FAILED: ("", "The surface gives no finite price for this contract"),
}


class Contract(NamedTuple):
    """One row of `Contracts`."""

    strike: float
    years: float
    is_call: bool
    is_american: bool = False
    is_digital: bool = False
    lower_barrier: float = np.nan
    upper_barrier: float = np.nan
    knock_in: bool = False
    rebate: float = 0.0
    rebate_at_expiry: bool = False


@dataclass(frozen=True, slots=True, eq=False)
class Contracts:
    """Columns of one length, with the `shape` that they were broadcast to.

    A digital pays one unit of cash; an American one pays it when the strike is first touched.
    Barriers are watched continuously, and are NaN where there is none. A knock-out's rebate is
    paid at the hit unless `rebate_at_expiry`; a knock-in's is paid at expiry if there was no hit.
    """

    strike: Floats
    years: Floats
    is_call: Bools
    is_american: Bools
    is_digital: Bools
    lower_barrier: Floats
    upper_barrier: Floats
    knock_in: Bools
    rebate: Floats
    rebate_at_expiry: Bools
    shape: tuple[int, ...]

    @classmethod
    def of(
        cls,
        strike: ArrayLike,
        years: ArrayLike,
        is_call: ArrayLike,
        is_american: ArrayLike = False,
        *,
        is_digital: ArrayLike = False,
        lower_barrier: ArrayLike = np.nan,
        upper_barrier: ArrayLike = np.nan,
        knock_in: ArrayLike = False,
        rebate: ArrayLike = 0.0,
        rebate_at_expiry: ArrayLike = False,
    ) -> "Contracts":
        """Broadcasts the terms. A value out of range is left for `status` to report."""
        columns = (
            numbers("strike", strike),
            numbers("expiry", years),
            flags("is_call", is_call),
            flags("is_american", is_american),
            flags("is_digital", is_digital),
            numbers("lower_barrier", lower_barrier),
            numbers("upper_barrier", upper_barrier),
            flags("knock_in", knock_in),
            numbers("rebate", rebate),
            flags("rebate_at_expiry", rebate_at_expiry),
        )
        shape, flat = _flatten_within_limit(columns)
        return cls(**dict(zip(Contract._fields, flat, strict=True)), shape=shape)

    def __len__(self) -> int:
        return len(self.strike)

    def __getitem__(self, row: int) -> Contract:
        return Contract(*(getattr(self, name)[row].item() for name in Contract._fields))

    def take(self, rows: Ints) -> "Contracts":
        """The contracts at these increasing rows."""
        if len(rows) == len(self):
            return self
        columns = {name: getattr(self, name)[rows] for name in Contract._fields}
        return Contracts(**columns, shape=rows.shape)

    @property
    def has_barrier(self) -> Bools:
        return ~np.isnan(np.fmax(self.lower_barrier, self.upper_barrier))

    def in_listed_style(self, listed: Exercise, where: Bools | bool = True) -> "Contracts":
        """The default exercise: the listed style for a plain vanilla, and otherwise European."""
        default = (listed == "american") & ~(self.is_digital | self.has_barrier)
        return replace(self, is_american=np.where(where, default, self.is_american))

    def status(self) -> Codes:
        """A `PriceStatus` for each contract, from its terms alone."""
        status = np.zeros(len(self), np.uint8)
        has_barrier = self.has_barrier
        if np.count_nonzero(has_barrier | self.knock_in | (self.rebate != 0)):
            lower, upper, rebate = self.lower_barrier, self.upper_barrier, self.rebate
            sound = (rebate == 0) | (has_barrier & (rebate > 0) & (rebate < np.inf))
            status[~sound] = PriceStatus.BAD_REBATE
            status[
                (np.fmin(lower, upper) <= 0)
                | (np.fmax(lower, upper) == np.inf)
                | (lower >= upper)
                | np.where(has_barrier, self.is_american & self.is_digital, self.knock_in)
            ] = PriceStatus.BAD_BARRIER
        status[~(self.years <= MAX_YEARS)] = PriceStatus.BAD_EXPIRY.value
        status[self.years < LEAST_YEARS] = PriceStatus.EXPIRED.value
        status[~((self.strike > 0) & (self.strike < np.inf))] = PriceStatus.BAD_STRIKE.value
        return status

    def error(self, row: int, status: PriceStatus) -> InputError:
        contract = self[row]
        where = f"contract {row}: " if len(self) > 1 else ""
        terms = f"{where}strike {contract.strike:g}, {contract.years:g} years"
        return InputError(f"{status.message} ({terms}).", status.field)


def _flatten_within_limit(
    columns: tuple[Floats | Bools, ...],
) -> tuple[tuple[int, ...], list[NDArray[Any]]]:
    """The size is checked first, because a small row and column broadcast to a huge table."""
    try:
        size = np.broadcast(*columns).size
    except ValueError:
        size = 0  # `flatten` names the shapes.
    if size > MAX_CONTRACTS:
        raise LimitError(
            f"A batch holds at most {MAX_CONTRACTS:,} contracts, not {size:,}. Split it.", "strike"
        )
    return flatten(*columns)
