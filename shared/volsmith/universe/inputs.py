"""A run's quotes: read a file at a time, and kept on disk until their turn comes."""

import hashlib
import itertools
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

from volsmith.errors import InputError, NotFoundError
from volsmith.market.chain import Chain
from volsmith.universe.fitting import Size
from volsmith.universe.folder import INDEX, SUMMARY
from volsmith.universe.pool import Call, Failure, Pool, attempt
from volsmith.universe.scheduler import Flow, run_flows, single
from volsmith.v1 import market_pb2
from volsmith.wire.mapping import encode

Source: TypeAlias = str | os.PathLike[str] | Chain

# Rough seconds to read a file, and then to fit what is in it.
FILE_SECONDS, BYTE_SECONDS, FIT_BYTE_SECONDS = 0.04, 2e-8, 2e-7
# A larger file is read by the driver, so that only one at a time is in memory.
MOST_BYTES_SENT = 8 * 2**20
# The reading options that may name a file.
_SIDE_FILES = ("rates", "dividends")


@dataclass(frozen=True, slots=True)
class Entry:
    """What the driver knows of a chain. `digest` is of the whole of it, its rates and notes too."""

    underlying: str
    as_of: datetime
    size: Size
    digest: str
    source: str


Encoded: TypeAlias = tuple[Entry, bytes]
Read: TypeAlias = tuple[list[Encoded], dict[str, int]]


class Spool:
    """Chains in a temporary file. `unread` has each file that gave none, with the reason."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[str, tuple[int, int]] = {}
        self.entries: list[Entry] = []
        self.unread: dict[str, str] = {}
        self.set_aside: Counter[str] = Counter()

    def add(self, entry: Entry, message: bytes) -> None:
        if entry.digest not in self._places:
            self._places[entry.digest] = self._file.seek(0, os.SEEK_END), len(message)
            self._file.write(message)
            self.entries.append(entry)

    def message(self, entry: Entry) -> bytes:
        start, length = self._places[entry.digest]
        self._file.seek(start)
        return self._file.read(length)

    def read(
        self,
        sources: Source | Iterable[Source],
        options: Mapping[str, Any],
        out: Path,
        pool: Pool,
        progress: Callable[[int, int], None],
    ) -> None:
        """Takes in chains, files and folders, but nothing that is in the folder `out`."""
        files: dict[Path, int] = {}
        side = {name: Path(options[name]) for name in _SIDE_FILES if _is_path(options.get(name))}
        skipped = {path.resolve() for path in side.values()}
        is_one = isinstance(sources, str) or not isinstance(sources, Iterable)
        for source in cast(Iterable[Source], [sources] if is_one else sources):
            if isinstance(source, Chain):
                self.add(*_encoded(source, ""))
            elif _is_path(source):
                files |= _sizes(Path(source), out.resolve(), skipped)
            else:
                kind = type(source).__name__
                raise InputError(f"Expected a path or a Chain, not {kind}.", "sources")
        if files:
            self._read_files(files, options, side, pool, progress)

    def _read_files(
        self,
        files: dict[Path, int],
        options: Mapping[str, Any],
        side: dict[str, Path],
        pool: Pool,
        progress: Callable[[int, int], None],
    ) -> None:
        from volsmith.readers.dividends import DividendFile
        from volsmith.readers.options import ReadOptions
        from volsmith.readers.rates import RateFile

        # Checked and parsed once: a bad option is the run's fault, and not each file's.
        order = ReadOptions(**options).date_order
        parsers = {"rates": RateFile, "dividends": DividendFile}
        options = {**options, **{name: parsers[name](path, order) for name, path in side.items()}}
        ahead = [FILE_SECONDS + FIT_BYTE_SECONDS * size for size in files.values()]
        pool.expect(sum(ahead), max(ahead))
        can_send = pool.is_on_ray and len(files) > 1

        def flow(path: Path) -> Flow[None]:
            if can_send and 0 < files[path] <= MOST_BYTES_SENT and os.access(path, os.R_OK):
                arguments = path.read_bytes(), str(path), options
                cost = FILE_SECONDS + BYTE_SECONDS * files[path]
                self._take(path, (yield from single(Call(_read_copy, arguments, cost))))
            else:
                self._take(path, attempt(Call(_read, (path, str(path), options), 0.0)))
            progress(next(done), len(files))

        done = itertools.count()
        progress(next(done), len(files))
        largest_first = sorted(files, key=files.__getitem__, reverse=True)
        for _ in run_flows(pool, map(flow, largest_first), FILE_SECONDS * len(files)):
            pass

    def _take(self, path: Path, read: Read | Failure) -> None:
        if isinstance(read, Failure):
            self.unread[str(path)] = read.reason
            return
        chains, set_aside = read
        self.set_aside.update(set_aside)
        for entry, message in chains:
            self.add(entry, message)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _sizes(path: Path, out: Path, skipped: set[Path]) -> dict[Path, int]:
    if path.resolve() in (out, out / SUMMARY, out / INDEX):
        raise InputError(f"{path} is both quotes and output. Choose another folder.", "out")
    if not path.is_dir():
        return {path: path.stat().st_size if path.is_file() else 0}
    found = {
        file: file.stat().st_size for file in _walk(path, out) if file.resolve() not in skipped
    }
    if not found:
        raise NotFoundError(f"The folder {path} holds no file.")
    return found


def _walk(folder: Path, out: Path) -> Iterator[Path]:
    for path in sorted(folder.glob("[!.]*")):
        if path.is_file():
            yield path
        elif path.is_dir() and not path.is_symlink() and path.resolve() != out:
            yield from _walk(path, out)


def _read_copy(content: bytes, source: str, options: Mapping[str, Any]) -> Read:
    """A worker may not see the driver's files. The copy keeps its name, which the readers use."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, Path(source).name)
        path.write_bytes(content)
        return _read(path, source, options)


def _read(path: Path, source: str, options: Mapping[str, Any]) -> Read:
    from volsmith.readers.chains import read_file

    reading = read_file(path, **options)
    return [_encoded(chain, source) for chain in reading.chains], reading.set_aside


def _encoded(chain: Chain, source: str) -> Encoded:
    message = encode(chain, market_pb2.Chain()).SerializeToString(deterministic=True)
    digest = hashlib.sha256(message).hexdigest()
    return Entry(chain.underlying, chain.as_of, Size.of(chain), digest, source), message
