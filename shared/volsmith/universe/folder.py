"""A run's output folder, and the ledger in it that lets a run resume."""

import contextlib
import fcntl
import hashlib
import json
import os
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from volsmith.errors import InputError
from volsmith.report.index import IndexRow
from volsmith.report.tables import file_stem

SUMMARY, INDEX, PAGES = "summary.csv", "index.html", "index-pages"
LEDGER = ".ledger.jsonl"
_PARTIAL = ".partial"


@dataclass(frozen=True, slots=True)
class Record:
    """A saved surface. `key` is a digest of all that it was made from, and `digest` of the file."""

    key: str
    digest: str
    in_series: bool
    row: IndexRow

    @property
    def file(self) -> str:
        return surface_file(self.row.underlying, self.row.as_of if self.in_series else None)


def surface_file(underlying: str, as_of: datetime | None) -> str:
    """Its path within the folder. Only the members of a series have `as_of`."""
    if as_of is None:
        return f"{file_stem(underlying)}.pb"
    time = f"{as_of.astimezone(UTC):%Y-%m-%dT%H%M%S.%f}".removesuffix(".000000")
    return f"{file_stem(underlying)}/{time}Z.pb"


class Folder(contextlib.ExitStack):
    """Held by one run at a time, for the length of a `with` block."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self._records: dict[str, dict[str, Record]] = {}

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as opening:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                handle = os.open(self.path, os.O_RDONLY)
                opening.callback(os.close, handle)
                self._lock(handle)
                self._load()
                self._ledger = opening.enter_context((self.path / LEDGER).open("ab", buffering=0))
            except OSError as error:
                message = f"{self.path} can't be the output folder: {error.strerror}."
                raise InputError(message, "out") from None
            self.push(opening.pop_all())
        return self

    def write(self, file: str, content: bytes) -> None:
        """Through a second name, so that an interruption never leaves half a file."""
        partial, target = self.path / _PARTIAL, self.path / file
        if "/" in file:
            target.parent.mkdir(exist_ok=True)
        partial.unlink(missing_ok=True)
        partial.write_bytes(content)
        partial.replace(target)

    def save(self, key: str, in_series: bool, row: IndexRow, content: bytes) -> None:
        record = Record(key, hashlib.sha256(content).hexdigest(), in_series, row)
        self.write(record.file, content)
        self._ledger.write(_line(record))
        self._keep(record)

    def made_from(self, underlying: str, file: str, key: str) -> tuple[IndexRow, bytes] | None:
        """The surface in `file`, if it was made from `key` and has not been changed since."""
        record = self._records.get(underlying, {}).get(file)
        if record and record.key == key and (content := self._content(record)):
            return record.row, content
        return None

    def last_before(self, underlying: str, as_of: datetime) -> bytes | None:
        earlier = {
            record.row.as_of: record
            for record in self._records.get(underlying, {}).values()
            if record.row.as_of and record.row.as_of < as_of
        }
        return self._content(earlier[max(earlier)]) if earlier else None

    def discard(self, underlying: str, file: str) -> None:
        """Removes an earlier run's surface, which could pass for this run's."""
        record = self._records.get(underlying, {}).pop(file, None)
        if record and self._content(record):
            (self.path / file).unlink()

    def _lock(self, handle: int) -> None:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another run is writing to {self.path}.", "out") from None
        except OSError:
            return  # Some network file systems have no locks on folders.

    def _load(self) -> None:
        """Reads the ledger, and writes it again without the lines that later ones replaced."""
        with contextlib.suppress(FileNotFoundError), (self.path / LEDGER).open("rb") as lines:
            for line in lines:
                # An interruption can cut the last line short. That name is fitted again.
                with contextlib.suppress(ValueError, TypeError, KeyError):
                    values = json.loads(line)
                    row = values["row"] | {"as_of": datetime.fromisoformat(values["row"]["as_of"])}
                    self._keep(Record(**values | {"row": IndexRow(**row)}))
        records = (record for files in self._records.values() for record in files.values())
        self.write(LEDGER, b"".join(map(_line, records)))

    def _keep(self, record: Record) -> None:
        self._records.setdefault(record.row.underlying, {})[record.file] = record

    def _content(self, record: Record) -> bytes | None:
        try:
            content = (self.path / record.file).read_bytes()
        except OSError:
            return None
        return content if hashlib.sha256(content).hexdigest() == record.digest else None


def _line(record: Record) -> bytes:
    return json.dumps(asdict(record), default=datetime.isoformat).encode() + b"\n"
