"""A run's pages: the index, and a page for each of the names that fit worst."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from volsmith.report.document import write_library
from volsmith.report.index import index_page, worst_first
from volsmith.report.page import surface_page
from volsmith.report.series import Snapshot, series_page, snapshot
from volsmith.report.tables import file_stem
from volsmith.universe.folder import INDEX, PAGES, Folder
from volsmith.universe.pool import Call, Failure, Pool
from volsmith.universe.saved import open_fit
from volsmith.universe.scheduler import Flow, run_flows, single
from volsmith.universe.summary import Outcome

PAGE_SECONDS = 0.2
# A long series is opened this many surfaces at a time.
_SURFACES_AT_ONCE = 16


def write_pages(
    folder: Folder,
    outcomes: Sequence[Outcome],
    count: int,
    pool: Pool,
    progress: Callable[[int, int], None],
) -> list[str]:
    """Gives a note for each page that could not be drawn."""
    files: dict[str, list[str]] = {}
    for outcome in sorted(outcomes, key=lambda each: worst_first(each.row)):
        if outcome.file:
            files.setdefault(outcome.row.underlying, []).append(outcome.file)
    names = list(files)[:count]
    for stale in (folder.path / PAGES).glob("*.html"):
        stale.unlink()
    links, notes = {}, []
    if names:
        (folder.path / PAGES).mkdir(exist_ok=True)
        library = write_library(folder.path / PAGES)
        flows = (_page_flow(folder, name, files[name], library) for name in names)
        progress(0, len(names))
        for done, (name, page) in enumerate(run_flows(pool, flows, PAGE_SECONDS * len(names)), 1):
            if isinstance(page, Failure):
                notes.append(f"{name} has no page. {page.reason}")
            else:
                links[name] = f"{PAGES}/{file_stem(name)}.html"
                folder.write(links[name], page.encode(errors="replace"))
            progress(done, len(names))
    rows = []
    for outcome in outcomes:
        row = replace(outcome.row, link=links.get(outcome.row.underlying))
        if row.failed and outcome.as_of:
            row = replace(row, remark=f"{outcome.as_of:%Y-%m-%d %H:%M} UTC: {row.remark}")
        rows.append(row)
    folder.write(INDEX, index_page(rows).encode(errors="replace"))
    return notes


def _page_flow(
    folder: Folder, name: str, files: list[str], library: str
) -> Flow[tuple[str, str | Failure]]:
    def contents(start: int) -> list[bytes]:
        return [(folder.path / file).read_bytes() for file in files[start:][:_SURFACES_AT_ONCE]]

    if len(files) == 1:
        return name, (yield from single(Call(_surface_page, (*contents(0), library), PAGE_SECONDS)))
    snapshots: list[Snapshot] = []
    for start in range(0, len(files), _SURFACES_AT_ONCE):
        more = yield from single(Call(_snapshots, (contents(start),), PAGE_SECONDS))
        if isinstance(more, Failure):
            return name, more
        snapshots += more
    return name, (yield from single(Call(series_page, (snapshots, library), PAGE_SECONDS)))


def _surface_page(content: bytes, library: str) -> str:
    return surface_page(open_fit(content), library=library)


def _snapshots(contents: list[bytes]) -> list[Snapshot]:
    return [snapshot(open_fit(content)) for content in contents]
