"""Whatever the bytes, the answer is a result or a `VolsmithError`, and limits hold."""

import contextlib
import gzip
import json
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.readers.sample import CLEAN, HEADER, ROWS, as_csv
from tests.readers.test_forms import FORMS
from tests.readers.test_layouts import GRIDS, LAYOUTS, WITHOUT_SPOT
from volsmith.errors import LimitError, ReadError, VolsmithError
from volsmith.readers import sources
from volsmith.readers.chains import read_chain, read_chains
from volsmith.readers.contracts import read_contracts
from volsmith.readers.dividends import read_dividends
from volsmith.readers.rates import read_rates

READERS = (read_chains, read_rates, read_dividends, read_contracts)
FILES = [
    content if isinstance(content, bytes) else content.encode()
    for content in (LAYOUTS | WITHOUT_SPOT | GRIDS | FORMS).values()
]
CELLS = st.sampled_from(
    ["", "-", "0", "-1", "1e308", "1e-320", "nan", "5%", "3M", "C", "9" * 30, "1/2/3", "2025-03-14"]
) | st.text(max_size=12)
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | CELLS,
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from([*HEADER, "data", "columns", "calls"]), inner, max_size=8)
    ),
    max_leaves=25,
)


@pytest.fixture(scope="module")
def attempt(tmp_path_factory):
    path = tmp_path_factory.mktemp("arbitrary") / "input.csv"

    def read(content, readers):
        path.write_bytes(content)
        for reader in readers:
            with contextlib.suppress(VolsmithError):
                assert reader(path) is not None

    return read


@given(st.binary(max_size=200) | JSON.map(lambda value: json.dumps(value).encode()))
def test_arbitrary_bytes_give_a_result_or_a_volsmith_error(attempt, content):
    attempt(content, READERS)


@settings(max_examples=80)
@given(st.sampled_from(FILES), st.floats(0, 1), st.integers(0, 40), st.binary(max_size=6))
def test_damaged_file_gives_a_result_or_a_volsmith_error(attempt, content, where, cut, patch):
    at = int(where**2 * len(content))
    attempt(content[:at] + patch + content[at + cut :], [read_chains])


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, len(HEADER) - 1), CELLS), max_size=6))
def test_arbitrary_cells_give_a_result_or_a_volsmith_error(attempt, edits):
    rows = [list(row) for row in ROWS[:4]]
    for row, column, cell in edits:
        rows[row][column] = cell
    attempt(as_csv([HEADER, *rows], escapechar="\\").encode(), [read_chains, read_contracts])


@given(
    st.sampled_from(["tenor,rate", "date,1 Mo,1 Yr", "days,discount", "date,dividends,ticker"]),
    st.lists(st.lists(CELLS, min_size=2, max_size=3), max_size=3),
)
def test_arbitrary_rates_and_dividends_give_a_result_or_a_volsmith_error(attempt, header, rows):
    attempt(f"{header}\n{as_csv(rows, escapechar='/')}".encode(), [read_rates, read_dividends])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (",".join(HEADER), "a header but no quotes"),
        ("date,open,close\n2025-03-14,1,2\n", "doesn't look like an option chain"),
        ("Dear diary,\nnothing happened.\n", "doesn't look like an option chain"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x02\x03\x04", "is not text"),
        ('{"error": "rate limit"}', "no list of records"),
        ('{"data": [', "not valid JSON"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (FORMS["parquet"][:-20], "damaged"),
    ],
    ids=range(9),
)
def test_file_that_is_no_chain_gets_one_line(save, content, message):
    with pytest.raises(ReadError, match=message) as error:
        read_chain(save(content))
    assert "\n" not in str(error.value)


def test_missing_file_is_a_read_error(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(ReadError, match="Can't open"):
            read_chain(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[" * 100_000, "nested more than 32"),
        ("x" * 200_000, "a line of more than"),
        ("bid," * 3000, "more than 2,000 columns"),
        (gzip.compress(gzip.compress(gzip.compress(b"bid"))), "compressed more than"),
        (gzip.compress(bytes(1 << 20)) * 100, "unpacks to more than"),
    ],
    ids=["depth", "line", "columns", "layers", "expansion"],
)
def test_input_past_a_limit_is_refused(save, content, message):
    with pytest.raises(LimitError, match=message):
        read_chain(save(content))


def test_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(sources.MAX_BYTES + 1)
    with pytest.raises(LimitError, match="4 GiB"):
        read_chain(tmp_path / "sparse.csv")


def test_workbook_with_two_far_corners_is_refused(save, tmp_path):
    path = tmp_path / "corners.xlsx"
    with zipfile.ZipFile(save(FORMS["xlsx"])) as book, zipfile.ZipFile(path, "w") as copy:
        for name in book.namelist():
            copy.writestr(name, book.read(name).replace(b'<c r="C5"', b'<c r="XFD1048576"'))
    with pytest.raises(LimitError, match="cells"):
        read_chain(path)
