"""What a run gives back: a row for each surface or failure, and the table of them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path

from volsmith.report.index import IndexRow
from volsmith.report.tables import csv_text


@dataclass(frozen=True, slots=True)
class UniverseRow:
    """One chain, or one file that could not be read, which has no `underlying` or `as_of`.

    `file` is the surface's path within the folder, and is empty if there is an `error`.
    `average_error` is the weighted mean misfit in vol, and `atm_vol` is at 30 days.
    """

    underlying: str
    as_of: datetime | None
    file: str
    error: str
    quotes: int
    expiries: int
    scored: int
    inside: int
    inside_share: float
    average_error: float
    atm_vol: float
    certified: bool
    is_simulated: bool
    warnings: int
    first_warning: str
    source: str


@dataclass(frozen=True, slots=True, repr=False)
class UniverseRun:
    """`reused` counts the surfaces kept from an earlier run. `place` says where the fits ran."""

    folder: Path
    rows: tuple[UniverseRow, ...]
    reused: int
    place: str
    notes: tuple[str, ...]

    @property
    def fitted(self) -> tuple[UniverseRow, ...]:
        return tuple(row for row in self.rows if not row.error)

    @property
    def failures(self) -> tuple[UniverseRow, ...]:
        return tuple(row for row in self.rows if row.error)

    def __repr__(self) -> str:
        counts = f"{len(self.fitted):,} fitted, {len(self.failures):,} failed"
        return f"<UniverseRun in {self.folder}: {counts}>"


@dataclass(frozen=True, slots=True)
class Outcome:
    """A row as the index page takes it, with what only the summary has."""

    row: IndexRow
    as_of: datetime | None
    source: str
    quotes: int = 0
    file: str = ""

    def public(self) -> UniverseRow:
        row = self.row
        return UniverseRow(
            underlying=row.underlying if self.as_of else "",
            as_of=self.as_of,
            file=self.file,
            error=row.remark if row.failed else "",
            quotes=self.quotes,
            expiries=row.expiries,
            scored=row.scored,
            inside=row.inside,
            inside_share=row.inside_share,
            average_error=row.average_error,
            atm_vol=row.atm_vol,
            certified=row.certified,
            is_simulated=row.is_simulated,
            warnings=row.warnings,
            first_warning="" if row.failed else row.remark,
            source=self.source,
        )


def summary_table(rows: Sequence[UniverseRow]) -> bytes:
    def cell(value: object) -> object:
        # A file's name need not be valid Unicode.
        return value.encode(errors="replace").decode() if isinstance(value, str) else value

    names = [field.name for field in fields(UniverseRow)]
    return csv_text({name: [cell(getattr(row, name)) for row in rows] for name in names}).encode()
