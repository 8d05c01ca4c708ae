import csv
import io
import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volsmith.errors import InputError
from volsmith.report.tables import csv_text, file_stem, write_table


@given(st.text(" \t\r\n;,\"'=+-@a1", max_size=8), st.sampled_from(",;\t"))
def test_no_text_cell_becomes_a_formula(text, delimiter):
    written = csv_text({"name": [text], f"{text}x": [1.5]})
    for row in csv.reader(io.StringIO(written, newline=""), delimiter=delimiter):
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)


def test_numbers_and_plain_text_are_written_as_they_are():
    instants = np.array(["2025-03-14T20:00", "NaT"], "M8[s]")
    written = csv_text({"name": ["BRK-B", "=1+1"], "x": np.array([-0.1, np.nan]), "at": instants})
    assert written == "name,x,at\nBRK-B,-0.1,2025-03-14T20:00:00+00:00\n'=1+1,,\n"


def test_extension_picks_the_format(tmp_path):
    write_table({"name": ["=1+1"]}, tmp_path / "table.parquet")
    assert pl.read_parquet(tmp_path / "table.parquet").item() == "=1+1"
    with pytest.raises(InputError, match=r"\.csv or a \.parquet"):
        write_table({"name": ["x"]}, tmp_path / "table.xlsx")


@given(st.text(max_size=70))
def test_name_cannot_steer_a_path(name):
    assert re.fullmatch(r"\w[\w.+-]{0,60}", file_stem(name), re.ASCII)
    assert ".." not in file_stem(name)


def test_names_never_share_a_file():
    names = ["BRK.B", "BRK/B", "BRK_B", "brk.b", "../BRK.B", "^SPX", "SPX", "CON", "INDEX", ".."]
    stems = {file_stem(name).lower() for name in names}
    assert len(stems) == len(names)
    assert {"brk.b", "spx"} <= stems
    assert not {"con", "index"} & stems


@pytest.mark.parametrize("name", ["table.csv", "table.parquet"])
def test_a_missing_folder_is_bad_input(tmp_path, name):
    with pytest.raises(InputError, match="can't be written"):
        write_table({"name": ["x"]}, tmp_path / "missing" / name)
