"""Any file or frame as one table of cells under a header, whatever it holds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice

import polars as pl

from volsmith.errors import LimitError, ReadError

MAX_ROWS = 50_000_000
MAX_COLUMNS = 2_000
MAX_TITLE_ROWS = 50
SAMPLE_ROWS = 300
# Spaces of any kind, and the marks with which a spreadsheet is told to keep a cell as text.
_PADDING = " \t\r\n\"'=\u00a0\u202f\u3000\u200b\ufeff"

# Says whether a cell could be the name of a column that the caller wants.
Vocabulary = Callable[[str], bool]


@dataclass(frozen=True, slots=True, eq=False)
class Table:
    """Cells in columns named "0", "1" and so on, which are loaded only when asked for.

    `margins` are the rows above the header and a line of text at the foot. `first_row` numbers
    the first row of cells as an editor would. Where a row can be longer than the header, the
    column "overflow" holds the first cell too many.
    """

    name: str
    form: str
    header: Sequence[str]
    cells: pl.LazyFrame
    margins: Sequence[Sequence[str]] = ()
    first_row: int = 1
    delimiter: str = ""
    notes: tuple[str, ...] = ()
    sample: pl.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        check_width(self.name, len(self.header))
        with parsing(self.name):
            object.__setattr__(self, "sample", self.cells.head(SAMPLE_ROWS).collect())

    def examples(self, column: int) -> list[str]:
        """The first few cells of a column that aren't blank, as text."""
        cells = self.sample[str(column)].cast(pl.String).to_list()
        return list(islice(filter(None, (cell and cell.strip(_PADDING) for cell in cells)), 40))

    def load(self, columns: Sequence[int]) -> pl.DataFrame:
        """Some columns, with "row" and "overflow", less the rows in which they are all blank."""
        names = [str(column) for column in dict.fromkeys(columns)]
        overflow = (
            pl.col("overflow").str.strip_chars().fill_null("") != ""
            if "overflow" in self.sample.columns
            else pl.lit(False)
        )
        with parsing(self.name):
            cells = self.cells.select(*names, overflow=overflow).head(MAX_ROWS + 1).collect()
        if cells.height > MAX_ROWS:
            raise LimitError(f"{self.name} has more than {MAX_ROWS:,} rows. Split it.")
        cells = cells.with_row_index("row", self.first_row)
        is_filled = cells.select(
            pl.any_horizontal(
                pl.col(name).str.contains(r"\S").fill_null(False)
                if cells.schema[name] == pl.String
                else pl.col(name).is_not_null()
                for name in names
            )
        ).to_series()
        return cells if is_filled.all() else cells.filter(is_filled)


def text(cells: pl.Series) -> pl.Series:
    """Cells as trimmed text, with null for a blank."""
    written = pl.first().cast(pl.String)
    if cells.dtype.is_float():
        written = written.str.strip_suffix(".0")
    return cells.to_frame().select(written.str.strip_chars(_PADDING).replace("", None)).to_series()


def header_row(
    rows: Sequence[Sequence[str]], knows: Vocabulary, enough: int = MAX_COLUMNS
) -> tuple[int, int]:
    """The index of the first row that names the most known columns, or `enough`, and its count."""
    scores = [min(sum(map(knows, row[:MAX_COLUMNS])), enough) for row in rows[: MAX_TITLE_ROWS + 1]]
    best = max(scores, default=0)
    if best:
        return scores.index(best), best
    return next((i for i, row in enumerate(rows) if any(cell.strip() for cell in row)), 0), 0


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise LimitError(f"{name} has more than {MAX_COLUMNS:,} columns.")


def shown(value: object) -> str:
    """A piece of a user's file, made short and harmless enough for a message."""
    written = str(value)
    return repr(written if len(written) <= 40 else written[:37] + "...")


@contextmanager
def parsing(name: str) -> Iterator[None]:
    """Turns a parser's complaint about a damaged file into one line."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0][:120]
        raise ReadError(f"{name} is damaged, or is not a table: {cause!r}.") from None
