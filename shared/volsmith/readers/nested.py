"""JSON as a table: finds the records, however deep, and hands down what their parents say."""

import json
import re
from collections.abc import Iterator
from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl

from volsmith.errors import LimitError, ReadError
from volsmith.readers.table import Table, Vocabulary, check_width

# JSON is held as Python objects, which take about ten times the file's size.
MAX_JSON_BYTES = 256 << 20
MAX_DEPTH = 32
# Marks a column that comes from an enclosing object, where "bid" is the underlying's bid.
PARENT = "parent."

_SIDES = {"call", "calls", "put", "puts", "callexpdatemap", "putexpdatemap"}
_DATE_KEY = re.compile(r"\d{4}-\d\d-\d\d")
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)

Record = dict[str, Any]


def is_json(data: bytes) -> bool:
    """OptionsDX headers also start with a bracket."""
    return re.match(rb"\s*(\{|\[\s*[\[{\]])", data[:4096]) is not None


def json_table(data: bytes, name: str, knows: Vocabulary) -> Table:
    found = list(_record_sets(_parse(data, name), {}, knows))
    most = max((score for score, _, _ in found), default=0)
    # Lists of something else, such as a price history, name far fewer of the wanted columns.
    found = [each for each in found if 2 * each[0] > most]
    if not found:
        raise ReadError(f"{name} is JSON, but holds no list of records with known fields.")
    columns: dict[str, list[Any]] = {}
    count = 0
    for _, records, inherited in found:
        fields = {key: None for record in records for key in record}
        check_width(name, len(columns.keys() | fields.keys() | inherited.keys()))
        for key in (*fields, *inherited):
            column = columns.setdefault(key, [])
            column += [None] * (count - len(column))
            if key in fields:
                column += map(methodcaller("get", key), records)
            else:
                column += [inherited[key]] * len(records)
        count += len(records)
    cells = {
        str(i): _series(column + [None] * (count - len(column)))
        for i, column in enumerate(columns.values())
    }
    return Table(name, "JSON", list(columns), pl.LazyFrame(cells))


def _parse(data: bytes, name: str) -> Any:
    if len(data) > MAX_JSON_BYTES:
        raise LimitError(f"{name} is over the limit of {MAX_JSON_BYTES >> 20} MiB for JSON.")
    others = bytes(set(range(256)) - set(b"[]{}"))
    brackets = np.frombuffer(_STRING.sub(b"", data).translate(None, others), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise LimitError(f"{name} is nested more than {MAX_DEPTH} deep.")
    try:
        return json.loads(data)
    except ValueError as error:
        try:
            return [json.loads(line) for line in data.splitlines() if line.strip()]
        except ValueError:
            raise ReadError(f"{name} is not valid JSON: {str(error)[:100]}.") from None


def _record_sets(
    node: Any, inherited: Record, knows: Vocabulary
) -> Iterator[tuple[int, list[Record], Record]]:
    """Each list of records, with its count of known fields and its parents' fields."""
    if isinstance(node, list):
        items = [item for item in node if isinstance(item, dict)]
        if any(map(_holds_records, items[:20])):
            for item in items:
                yield from _record_sets(item, inherited, knows)
        elif items:
            records = [_flat(item) for item in items]
            yield max(sum(map(knows, record)) for record in records[:20]), records, inherited
        elif len(node) > 1 and all(isinstance(row, list) for row in node):
            yield from _record_sets({"columns": node[0], "data": node[1:]}, inherited, knows)
    elif isinstance(node, dict):
        transposed = _as_records(node, knows)
        if not transposed or _has_scalars(node):
            facts = {PARENT + key: value for key, value in _flat(node).items()}
            inherited = inherited | {key: value for key, value in facts.items() if knows(key)}
        if transposed:
            yield from _record_sets(transposed, inherited, knows)
            return
        for key, child in node.items():
            said = {}
            if key.lower() in _SIDES:
                said = {PARENT + "type": key[0]}
            elif day := _DATE_KEY.match(key):
                said = {PARENT + "expiry": day[0]}
            yield from _record_sets(child, inherited | said, knows)


def _has_scalars(node: Record) -> bool:
    return not all(isinstance(value, dict | list) for value in node.values())


def _holds_records(node: Any) -> bool:
    if isinstance(node, list):
        return bool(node) and isinstance(node[0], dict)
    return isinstance(node, dict) and any(map(_holds_records, node.values()))


def _as_records(node: Record, knows: Vocabulary) -> list[Record]:
    """The records of a table stored by column or by index, as pandas and some feeds write it."""
    names, rows = node.get("columns"), node.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        names = list(map(str, names))
        return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)]
    if _holds_records(node):
        return []
    lists = {key: value for key, value in node.items() if isinstance(value, list)}
    if sum(map(knows, lists)) > 1 and len(set(map(len, lists.values()))) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if not all(isinstance(value, dict) for value in node.values()):
        return []
    if sum(map(knows, node)) < 2:
        return [{"index": key} | value for key, value in node.items()]
    by_index: dict[str, Record] = {}
    for key, column in node.items():
        for index, value in column.items():
            by_index.setdefault(index, {})[key] = value
    return list(by_index.values())


def _flat(record: Record, prefix: str = "") -> Record:
    """Scalars by their dotted paths."""
    if not prefix and {dict, list}.isdisjoint(map(type, record.values())):
        return record
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict) and "raw" in value:  # Yahoo: {"raw": 1.5, "fmt": "1.50"}
            value = value["raw"]
        if isinstance(value, dict):
            flat.update(_flat(value, f"{prefix}{key}."))
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _series(values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {float, int}:
        return pl.Series(values, dtype=pl.Float64, strict=False)
    if kinds == {str} and "".join(filter(None, values)).isascii():
        return pl.Series(values, dtype=pl.String)
    # JSON can spell half of a surrogate pair, which no UTF-8 string can hold.
    return pl.Series(
        [None if v is None else str(v).encode(errors="replace").decode() for v in values],
        dtype=pl.String,
    )
