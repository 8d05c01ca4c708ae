"""A file saved again in another form gives the same chain, and so the same surface."""

import bz2
import gzip
import io
import json
import lzma
import random
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import volsmith
from tests.readers.sample import CLEAN, HEADER, ROWS, SPOT, as_csv, assert_is_the_sample
from volsmith.readers.chains import read_chain

RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def with_numbers(spell, **dialect):
    rows = [[spell(cell) if not isinstance(cell, str) else cell for cell in row] for row in ROWS]
    return as_csv([HEADER, *rows], **dialect)


def with_dates(spell):
    rows = [[r[0], spell(date(2025, 3, 14)), spell(date.fromisoformat(r[2])), *r[3:]] for r in ROWS]
    return as_csv([HEADER, *rows])


def grouped(group, mark):
    return lambda number: f"{number:,.2f}".translate({ord(","): group, ord("."): mark})


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/quotes.csv", text)
        archive.writestr("__MACOSX/._quotes.csv", "\0")
    return content.getvalue()


def workbook():
    """Calls and puts on sheets of their own, under a title, with real dates."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "d/m/yy", "in_memory": True}) as book:
        book.add_worksheet("Read me").write(0, 0, "Exported on Friday")
        for side in ("call", "put"):
            sheet = book.add_worksheet(f"{side}s")
            sheet.write(0, 1, "My quotes")
            sheet.write_row(2, 1, HEADER[:3] + HEADER[4:])
            for i, row in enumerate(row for row in ROWS if row[3] == side):
                sheet.write_row(3 + i, 1, [*row[:2], date.fromisoformat(row[2]), *row[4:]])
    return content.getvalue()


def parquet():
    content = io.BytesIO()
    pl.read_csv(CLEAN.encode(), try_parse_dates=True).write_parquet(content)
    return content.getvalue()


FORMS = {
    **{
        name: f"Cotações\n{CLEAN}".encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "all quoted": as_csv([HEADER, *ROWS], quoting=1),
    "stray spaces": as_csv([HEADER, *ROWS], quoting=1).replace(",", " , "),
    "decimal commas": with_numbers(grouped("", ","), delimiter=";"),
    "quoted decimal commas": with_numbers(grouped("", ",")),
    "thousands commas": with_numbers(grouped(",", ".")),
    "thousands points": with_numbers(grouped(".", ","), delimiter=";"),
    "thousands spaces": with_numbers(grouped("\u202f", ","), delimiter=";"),
    "thousands apostrophes": with_numbers(grouped("'", "."), delimiter=";"),
    "dollars": with_numbers(lambda number: f"${number:,}"),
    "exponents": with_numbers(lambda number: f"{number:.8E}"),
    "dashes": CLEAN.replace(",1200,", ",-,", 5).replace(",1200,", ",N/A,", 5),
    "capitals": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "title rows": "Quotes, as exported\n\nbid and ask\n,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,,,\n"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "footer": CLEAN + "Source: my broker\n",
    "repeated header": CLEAN + CLEAN,
    "repeated column": as_csv([*row, row[5]] for row in [HEADER, *ROWS]),
    "text over two lines": as_csv(
        [[*HEADER[:1], "remark", *HEADER[1:]]] + [[r[0], "a\nb", *r[1:]] for r in ROWS]
    ),
    "unsorted duplicates": as_csv([HEADER, *random.Random(1).sample(ROWS * 2, 2 * len(ROWS))]),
    **{
        f"dates {form}": with_dates(lambda day, form=form: f"{day:{form}}")
        for form in (
            *("%m/%d/%Y", "%d/%m/%y", "%d.%m.%Y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y", "%d%b%Y"),
            *("%a %b %d %Y", "%B %d, %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%d16:00", "%m_%d_%y-16:00"),
        )
    },
    "spreadsheet day counts": with_dates(lambda day: (day - date(1899, 12, 30)).days),
    "unix milliseconds": with_dates(lambda day: (day - date(1970, 1, 1)).days * 86_400_000),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "json records": json.dumps(RECORDS),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json lists": json.dumps({name: [row[name] for row in RECORDS] for name in HEADER}),
    **{
        f"json {orient}": pd.DataFrame(RECORDS).to_json(orient=orient)
        for orient in ("columns", "index", "split", "table")
    },
    "parquet": parquet(),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_chain(save, form):
    chain = read_chain(save(FORMS[form]))
    assert_is_the_sample(chain)
    assert chain.spot == SPOT
    assert set(chain.volume[np.isfinite(chain.volume)]) == {1200}


def test_the_same_chain_gives_the_same_surface(save):
    clean, other = (
        volsmith.fit(read_chain(save(content), exercise="european"))
        for content in (CLEAN, FORMS["unsorted duplicates"])
    )
    strikes = np.linspace(800, 1200, 9)
    np.testing.assert_array_equal(clean.vol(strikes, 0.2), other.vol(strikes, 0.2))


@pytest.mark.parametrize(
    "frame",
    [
        lambda: pl.read_csv(CLEAN.encode(), try_parse_dates=True),
        lambda: pl.scan_csv(CLEAN.encode()).with_columns(pl.col("type").cast(pl.Categorical)),
        lambda: pd.read_csv(io.StringIO(CLEAN), parse_dates=["as_of", "expiry"]),
        lambda: pd.DataFrame(RECORDS).convert_dtypes().set_index(["strike", "expiry", "type"]),
    ],
)
def test_frames_are_read_like_files(frame):
    assert_is_the_sample(read_chain(frame()))
