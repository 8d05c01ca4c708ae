"""Writing tables and naming files, so that users' text stays text and stays in its folder."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volsmith.errors import InputError

if TYPE_CHECKING:
    import polars as pl

# A spreadsheet runs a cell that starts with one of these, and may split cells at ";" or a tab.
_FORMULA = r"((?:^|[;\t\r\n])[\s\"]*)([=+\-@＝＋－＠])"
_LEADING_CONTROL = r"^([\t\r])"
_PLAIN_NAME = re.compile(r"[A-Z0-9][A-Z0-9_-]{0,39}(\.[A-Z0-9]{1,4})?")
_WINDOWS_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?")
# Pages and tables of a whole run are called these, beside the underlyings' own files.
_RESERVED = ("INDEX", "SUMMARY")


def write_table(columns: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Writes columns (lists or arrays) as CSV or Parquet, by the file's extension."""
    path = Path(path)
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"A table is written to a .csv or a .parquet file, not {path.name!r}.")
    try:
        if path.suffix.lower() == ".csv":
            path.write_bytes(csv_text(columns).encode())
        else:
            with path.open("wb") as file:
                data_frame(columns).write_parquet(file)
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror or error}.", "path") from None


def csv_text(columns: Mapping[str, Any]) -> str:
    """CSV in which text that a spreadsheet would run has an apostrophe in front. NaN is blank."""
    import polars as pl

    frame = data_frame(columns)
    frame.columns = [re.sub(_FORMULA, r"\1'\2", name) for name in frame.columns]
    return frame.with_columns(
        pl.col(pl.String)
        .str.replace_all(_FORMULA, "${1}'${2}")
        .str.replace(_LEADING_CONTROL, "'$1")
        .replace("", None),
        pl.col(pl.Float64).fill_nan(None),
        pl.selectors.datetime().dt.to_string("iso:strict").str.replace(r"\.0+\b", ""),
    ).write_csv()


def data_frame(columns: Mapping[str, Any]) -> "pl.DataFrame":
    import polars as pl

    def series(name: str, values: Any) -> pl.Series:
        if getattr(getattr(values, "dtype", None), "kind", "") == "M":  # Instants are in UTC.
            return pl.Series(name, values.astype("datetime64[us]")).dt.replace_time_zone("UTC")
        return pl.Series(name, values, strict=False)

    return pl.DataFrame([series(name, values) for name, values in columns.items()])


def file_stem(name: str) -> str:
    """A file name, less its extension, for an underlying.

    A plain ticker is kept. Any other name is cut down to safe letters and given a digest, so
    that two names never share a file, even where the file system ignores case.
    """
    if (
        _PLAIN_NAME.fullmatch(name)
        and not _WINDOWS_DEVICE.fullmatch(name)
        and name not in _RESERVED
    ):
        return name
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:12]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', name).strip('_')[:40] or '_'}+{digest}"
