"""The tables that the analytics give."""

import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from volsmith.errors import VolsmithError
from volsmith.report import tables

if TYPE_CHECKING:
    import polars as pl

_ROWS_SHOWN = 40


class Table(Mapping[str, NDArray[Any]]):
    """Named NumPy columns of one length. Instants are in UTC."""

    def __init__(self, columns: Mapping[str, NDArray[Any]]) -> None:
        self._columns = dict(columns)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return self.to_text(_ROWS_SHOWN)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes CSV or Parquet, by the file's extension."""
        tables.write_table(self, path)

    def to_polars(self) -> "pl.DataFrame":
        return tables.data_frame(self)

    def to_pandas(self) -> Any:
        try:
            import pandas as pd
        except ImportError:
            raise VolsmithError("pandas is not installed. Install it, or use to_polars.") from None
        return pd.DataFrame(
            {
                name: pd.to_datetime(column, utc=True) if column.dtype.kind == "M" else column
                for name, column in self.items()
            }
        )

    def to_text(self, rows: int | None = None) -> str:
        """Aligned columns, cut short after `rows`."""
        cells = [[name, *_texts(column[:rows])] for name, column in self.items()]
        widths = [max(map(len, column)) for column in cells]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True)]
        left_out = max(map(len, self.values())) - (len(lines) - 1)
        return "\n".join([*lines, f"and {left_out:,} more rows"] if left_out else lines)


def _texts(column: NDArray[Any]) -> list[str]:
    if column.dtype.kind == "M":
        return list(np.datetime_as_string(column, unit="m", timezone="UTC"))
    if column.dtype.kind == "b":
        return ["yes" if value else "no" for value in column]
    sizes = np.abs(column[np.isfinite(column)])
    decimals = int(np.clip(4 - np.floor(np.log10(sizes.max(initial=1e-9))), 2, 8))
    # Days, deltas and strikes are often round, and need no zeros after them.
    decimals = next((n for n in range(decimals) if (sizes.round(n) == sizes).all()), decimals)
    return [f"{value:.{decimals}f}" for value in column]
