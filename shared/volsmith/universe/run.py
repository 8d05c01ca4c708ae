"""Files of quotes to a folder of surfaces."""

import functools
import hashlib
import itertools
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Unpack

from volsmith.calibration.pipeline import check_settings, settings_sections
from volsmith.errors import InputError
from volsmith.market.clock import Event
from volsmith.report.index import IndexRow, failed_row
from volsmith.settings import Overrides, section
from volsmith.universe.fitting import Method, fit_flow, piece_count
from volsmith.universe.folder import SUMMARY, Folder, surface_file
from volsmith.universe.inputs import Entry, Source, Spool
from volsmith.universe.pages import write_pages
from volsmith.universe.pool import Failure, Pool
from volsmith.universe.saved import SavedJob, save_fit
from volsmith.universe.scheduler import Flow, run_flows
from volsmith.universe.summary import Outcome, UniverseRun, summary_table
from volsmith.version import __version__

if TYPE_CHECKING:
    from volsmith.readers.options import ReadKeywords

# Called with the stage ("reading", "fitting" or "drawing"), the count done and the count in all.
Progress: TypeAlias = Callable[[str, int, int], None]


def fit_universe(
    sources: Source | Iterable[Source],
    out: str | os.PathLike[str],
    model: str = "spline",
    *,
    settings: Overrides | None = None,
    events: Mapping[str, Iterable[Event]] | None = None,
    address: str | None = None,
    workers: int | None = None,
    independent: bool = False,
    follow_on: bool = False,
    pages: int = 20,
    progress: Progress | None = None,
    **options: "Unpack[ReadKeywords]",
) -> UniverseRun:
    """Fits every underlying and instant, and saves the surfaces, a summary and an index in `out`.

    A name that fails is reported, and the rest go on. A surface in `out` that was made from the
    same quotes and settings is kept, so calling this again resumes an interrupted run.

    Args:
        sources: quote files, folders of them, or chains. `options` are `read_chain`'s.
        events: earnings and other scheduled jumps, by underlying.
        address: an existing Ray cluster, such as "ray://head:10001".
        workers: the size of an embedded Ray, or 0 to stay in this process. By default the size of
            the job decides.
        independent: fit a name's snapshots apart, with no Kalman state or prior carried forward.
        follow_on: start each name from the last surface that an earlier run left in `out`.
        pages: how many names get a page of their own, worst fits first.
        progress: called with the stage, the count done and the count in all.
    """
    check_settings(model, settings)
    if independent and follow_on:
        raise InputError("Independent fits can't follow on from earlier ones.", "follow_on")
    if not (isinstance(pages, int) and pages >= 0):
        raise InputError("pages must be a whole number, 0 or more.", "pages")
    jumps = _checked_events(events)
    tell = progress or (lambda stage, done, total: None)
    pool = Pool(address, workers)
    with Folder(Path(out)) as folder, pool, tempfile.TemporaryFile() as scratch:
        spool = Spool(scratch)
        spool.read(sources, options, folder.path, pool, functools.partial(tell, "reading"))
        if not (spool.entries or spool.unread):
            raise InputError("A universe needs at least one file or chain.", "sources")
        method = Method(model, dict(settings or {}), save_fit)
        fits = _Fits(spool, folder, pool, method, jumps, follow_on, tell)
        fits.run(independent)
        outcomes = sorted(fits.outcomes, key=_summary_order)
        rows = tuple(outcome.public() for outcome in outcomes)
        folder.write(SUMMARY, summary_table(rows))
        notes = [
            *pool.notes,
            *(f"Set aside in reading, {n:,}: {why}" for why, n in spool.set_aside.items()),
        ]
        if unused := jumps.keys() - {row.underlying for row in rows}:
            notes.append(f"There are events but no quotes for {', '.join(sorted(unused))}.")
        notes += write_pages(folder, outcomes, pages, pool, functools.partial(tell, "drawing"))
    return UniverseRun(folder.path, rows, fits.reused, pool.place, tuple(notes))


def _checked_events(events: Mapping[str, Iterable[Event]] | None) -> dict[str, tuple[Event, ...]]:
    if isinstance(events, Mapping) and all(isinstance(each, Iterable) for each in events.values()):
        jumps = {name: tuple(each) for name, each in events.items()}
        if all(isinstance(event, Event) for each in jumps.values() for event in each):
            return jumps
    elif events is None:
        return {}
    raise InputError("events must map each underlying to a list of Events.", "events")


def _summary_order(outcome: Outcome) -> tuple[str, float, str]:
    return outcome.row.underlying, outcome.as_of.timestamp() if outcome.as_of else 0, outcome.source


@dataclass(slots=True)
class _Fits:
    spool: Spool
    folder: Folder
    pool: Pool
    method: Method
    events: dict[str, tuple[Event, ...]]
    follow_on: bool
    progress: Progress
    outcomes: list[Outcome] = field(default_factory=list)
    reused: int = 0
    _snapshots: Counter[str] = field(default_factory=Counter)
    _seconds: float = 0.0
    _recipe: str = ""

    def run(self, independent: bool) -> None:
        for source, reason in self.spool.unread.items():
            self.outcomes.append(Outcome(failed_row(source, reason), None, source))
        entries = self._distinct()
        self._snapshots.update(entry.underlying for entry in entries)
        self._recipe = _recipe(self.method, self.follow_on)
        runs = itertools.groupby(entries, lambda entry: entry if independent else entry.underlying)
        left = [(self._cost_left(series), series) for series in (list(each) for _, each in runs)]
        left.sort(key=lambda pair: pair[0], reverse=True)
        self._seconds = sum(seconds for seconds, _ in left)
        self._tell()
        self.pool.expect(self._seconds, left[0][0] if left else 0.0)
        for _ in run_flows(self.pool, itertools.starmap(self._flow, left), self._seconds):
            pass
        for name, count in self._snapshots.items():
            if count > 1:
                self.folder.discard(name, surface_file(name, None))

    def _distinct(self) -> list[Entry]:
        """By name and time. Of two different chains of one name and instant, the larger is kept."""
        kept: list[Entry] = []
        for entry in sorted(
            self.spool.entries, key=lambda e: (e.underlying, e.as_of, -e.size.quotes, e.digest)
        ):
            if kept and (kept[-1].underlying, kept[-1].as_of) == (entry.underlying, entry.as_of):
                other = kept[-1].source or "another chain"
                reason = (
                    f"The same instant is in {other}, which is used. Put the quotes in one file."
                )
                self._record(entry, failed_row(entry.underlying, reason))
            else:
                kept.append(entry)
        return kept

    def _cost_left(self, series: Sequence[Entry]) -> float:
        """Of the snapshots from the first that an earlier run did not make."""
        key = self._recipe
        for place, entry in enumerate(series):
            key = self._key(key, entry)
            if not self.folder.made_from(entry.underlying, self._file(entry), key):
                return sum(each.size.seconds(self.method.model) for each in series[place:])
        return 0.0

    def _flow(self, seconds: float, series: Sequence[Entry]) -> Flow[None]:
        """Each snapshot starts from the last one that was fitted."""
        name, last_key = series[0].underlying, self._recipe
        earlier = self.folder.last_before(name, series[0].as_of) if self.follow_on else None
        for entry in series:
            key, file = self._key(last_key, entry), self._file(entry)
            if fit := self.folder.made_from(name, file, key):
                self.reused += 1
            else:
                job = SavedJob(self.spool.message(entry), earlier, self.events.get(name, ()))
                pieces = piece_count(entry.size, self.pool, seconds, self._seconds)
                cost = entry.size.seconds(self.method.model)
                fit = yield from fit_flow(job, self.method, cost, pieces)
                if isinstance(fit, Failure):
                    if not self.follow_on:  # The next run needs the last good surface.
                        self.folder.discard(name, file)
                    self._record(entry, failed_row(name, fit.reason))
                    continue
                self.folder.save(key, self._snapshots[name] > 1, *fit)
            (row, earlier), last_key = fit, key
            self._record(entry, row)

    def _key(self, before: str, entry: Entry) -> str:
        events = self.events.get(entry.underlying, ())
        return hashlib.sha256(repr((before, entry.digest, events)).encode()).hexdigest()

    def _file(self, entry: Entry) -> str:
        in_series = self._snapshots[entry.underlying] > 1
        return surface_file(entry.underlying, entry.as_of if in_series else None)

    def _record(self, entry: Entry, row: IndexRow) -> None:
        file = "" if row.failed else self._file(entry)
        self.outcomes.append(Outcome(row, entry.as_of, entry.source, entry.size.quotes, file))
        self._tell()

    def _tell(self) -> None:
        done = len(self.outcomes) - len(self.spool.unread)
        self.progress("fitting", done, len(self.spool.entries))


def _recipe(method: Method, follow_on: bool) -> str:
    """All that a surface depends on besides its chain, its events and the surface before it."""
    sections = settings_sections(method.model)
    settings: list[object] = [
        section(kind, prefix, method.settings) for prefix, kind in sections.items()
    ]
    return repr((__version__, method.model, settings, follow_on))
