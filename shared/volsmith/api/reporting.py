"""Writing the page of one surface, an overlay, a series or a universe."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias, get_args

from volsmith.api.surface import Surface, load_surface
from volsmith.calibration.result import Calibration
from volsmith.errors import InputError, NotFoundError
from volsmith.report.document import write_library
from volsmith.report.index import IndexRow, index_page, index_row, worst_first
from volsmith.report.page import surface_page
from volsmith.report.series import series_page, snapshot
from volsmith.report.subject import check_overlay
from volsmith.wire.files import is_saved_surface

ReportKind = Literal["auto", "surface", "series", "index"]
Source: TypeAlias = Surface | str | os.PathLike[str]

_FEWEST_IN_SERIES = 3


def write_report(
    surfaces: Source | Iterable[Source],
    path: str | os.PathLike[str],
    *,
    kind: ReportKind = "auto",
    labels: Sequence[str] | None = None,
    pages: int = 50,
) -> None:
    """Writes an interactive HTML page that works offline.

    Args:
        surfaces: surfaces, saved ones, or folders of saved ones, which are opened one at a time.
        kind: "auto" makes an index of several underlyings, a series of three or more instants,
            and otherwise one page with the surfaces overlaid.
        labels: names for overlaid surfaces.
        pages: how many of an index's worst fits get a page, in a folder beside it.
    """
    if kind not in get_args(ReportKind):
        raise InputError(f"kind must be one of {', '.join(get_args(ReportKind))}.", "kind")
    sources, out = list(_expanded(surfaces)), Path(path)
    if not sources:
        raise InputError("A report needs at least one surface.", "surfaces")
    if any(isinstance(each, Path) and each.resolve() == out.resolve() for each in sources):
        raise InputError(f"{out} is one of the surfaces. Give the page another name.", "path")
    if kind == "auto":
        kind = "surface" if labels or len(sources) == 1 else _fitting_kind(sources)
    if labels and kind != "surface":
        raise InputError("Labels are only for overlaid surfaces.", "labels")
    if kind == "surface":
        check_overlay(len(sources))
        page = surface_page(*map(_opened, sources), labels=labels)
    elif kind == "series":
        page = series_page(snapshot(_opened(each)) for each in sources)
    else:
        page = index_page(_index_rows(sources, out, pages))
    _write(page, out)


def _expanded(surfaces: Source | Iterable[Source]) -> Iterator[Surface | Path]:
    for each in (
        [surfaces] if isinstance(surfaces, str) or not isinstance(surfaces, Iterable) else surfaces
    ):
        if isinstance(each, Surface):
            yield each
        elif not isinstance(each, str | os.PathLike):
            raise InputError(
                f"Expected a Surface or a path, not {type(each).__name__}.", "surfaces"
            )
        elif not (path := Path(each)).is_dir():
            yield path
        elif found := sorted(filter(_is_surface, path.rglob("[!.]*"))):
            yield from found
        else:
            raise NotFoundError(f"{path} holds no saved surface.")


def _is_surface(path: Path) -> bool:
    return path.is_file() and is_saved_surface(path)


def _opened(source: Surface | Path) -> Calibration:
    return (source if isinstance(source, Surface) else load_surface(source)).calibration


def _fitting_kind(sources: Sequence[Surface | Path]) -> ReportKind:
    names, instants = set(), set()
    for source in sources:
        surface = _opened(source).surface
        names.add(surface.underlying)
        instants.add(surface.as_of)
        if len(names) > 1:
            return "index"
    return "series" if len(instants) >= _FEWEST_IN_SERIES else "surface"


def _index_rows(sources: Sequence[Surface | Path], out: Path, pages: int) -> list[IndexRow]:
    rows = [index_row(_opened(each)) for each in sources]
    worst = sorted(range(len(rows)), key=lambda place: worst_first(rows[place]))[: max(pages, 0)]
    if worst:
        folder = out.with_name(f"{out.stem}-pages")
        folder.mkdir(parents=True, exist_ok=True)
        library = write_library(folder)
        for rank, place in enumerate(worst, 1):
            _write(surface_page(_opened(sources[place]), library=library), folder / f"{rank}.html")
            rows[place] = replace(rows[place], link=f"{folder.name}/{rank}.html")
    return rows


def _write(page: str, path: Path) -> None:
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror}.", "path") from None
