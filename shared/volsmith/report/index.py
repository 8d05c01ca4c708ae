"""The page of a universe: every name in one table, with the worst fits first."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from urllib.parse import quote

import numpy as np

from volsmith.analytics.term import atm_vol
from volsmith.calibration.diagnostics import share
from volsmith.calibration.result import Calibration
from volsmith.errors import InputError
from volsmith.market.time import ONE_DAY
from volsmith.report import markup
from volsmith.report.document import document
from volsmith.report.figure import BLUE, axis, figure, percent_axis, plain, points
from volsmith.report.markup import Markup, formatted, number, tag, tile
from volsmith.report.verdict import GOOD_SHARE, average_error, share_text, share_tone


@dataclass(frozen=True, slots=True)
class IndexRow:
    """All that the index keeps of a name. `remark` is why it failed, or its first warning."""

    underlying: str
    remark: str
    as_of: datetime | None = None
    link: str | None = None
    is_simulated: bool = False
    certified: bool = False
    expiries: int = 0
    scored: int = 0
    inside: int = 0
    warnings: int = 0
    average_error: float = math.nan
    atm_vol: float = math.nan

    @property
    def failed(self) -> bool:
        return self.as_of is None

    @property
    def inside_share(self) -> float:
        return share(self.inside, self.scored)


def index_row(calibration: Calibration, link: str | None = None) -> IndexRow:
    """`link` is the path of the name's own page, from the index's folder."""
    surface, diagnostics = calibration.surface, calibration.diagnostics
    return IndexRow(
        underlying=surface.underlying,
        remark=next(iter(diagnostics.warnings), ""),
        as_of=surface.as_of,
        link=link,
        is_simulated=surface.is_simulated,
        certified=diagnostics.certified,
        expiries=surface.variance.expiries.size,
        scored=diagnostics.scored,
        inside=diagnostics.inside,
        warnings=len(diagnostics.warnings),
        average_error=average_error(diagnostics),
        atm_vol=float(atm_vol(surface, np.array([30 * ONE_DAY]))[0]),
    )


def failed_row(underlying: str, reason: str) -> IndexRow:
    return IndexRow(underlying, reason)


def index_page(rows: Iterable[IndexRow], library: str | None = None) -> str:
    ordered = sorted(rows, key=worst_first)
    if not ordered:
        raise InputError("An index needs at least one name.", "surfaces")
    instants = sorted({f"{row.as_of:%Y-%m-%d %H:%M} UTC" for row in ordered if row.as_of})
    search = tag("label", "Find", Markup('<input type="search">'))
    names = markup.section(
        "Names",
        markup.note("Failures first, then by inside share. Click a heading to sort by it."),
        tag("div", search, class_="controls"),
        _table(ordered),
    )
    return document(
        f"Universe of {len({row.underlying for row in ordered}):,} names",
        " to ".join(dict.fromkeys(instants[:1] + instants[-1:])) or "No name was fitted",
        [markup.section("Verdict", _tiles(ordered)), names, _plots(ordered)],
        is_simulated=any(row.is_simulated for row in ordered),
        library=library,
    )


def worst_first(row: IndexRow) -> tuple[bool, float, bool, float, str]:
    """A name with nothing to score comes after the imperfect ones and before the perfect."""
    inside = row.inside_share if row.scored else math.nextafter(1, 0)
    error = row.average_error if row.average_error >= 0 else math.inf
    return not row.failed, inside, row.certified, -error, row.underlying


def _tiles(rows: Sequence[IndexRow]) -> Markup:
    fitted = [row for row in rows if not row.failed]
    inside, scored = sum(row.inside for row in rows), sum(row.scored for row in rows)
    shares = [row.inside_share for row in rows if row.scored]
    overall, median = share(inside, scored), float(np.median(shares)) if shares else math.nan
    certified, failed = sum(row.certified for row in rows), len(rows) - len(fitted)
    return markup.tiles(
        tile("Inside share", share_text(overall), f"of {scored:,} quotes", share_tone(overall)),
        tile("Median name", share_text(median), "inside share", share_tone(median)),
        tile(
            f"Under {GOOD_SHARE:.0%}",
            f"{sum(each < GOOD_SHARE for each in shares):,}",
            f"of {len(shares):,} with quotes to score",
        ),
        tile(
            "Proved free of arbitrage",
            f"{certified:,}",
            f"of {len(fitted):,} fitted",
            "good" if certified == len(fitted) else "fair",
        ),
        tile("Failed", f"{failed:,}", f"of {len(rows):,}", "poor" if failed else "good"),
    )


def _table(rows: Sequence[IndexRow]) -> Markup:
    cells: dict[str, Sequence[str]] = {"Name": [_name(row) for row in rows]}
    if len({row.underlying for row in rows}) < len(rows):
        cells["Time, UTC"] = [f"{row.as_of:%Y-%m-%d %H:%M}" if row.as_of else "" for row in rows]
    cells |= {
        "Inside": [
            tag("span", "failed", class_="poor")
            if row.failed
            else tag("span", share_text(row.inside_share), class_=share_tone(row.inside_share))
            for row in rows
        ],
        "Scored": [f"{row.scored:,}" for row in rows],
        "Expiries": [str(row.expiries) for row in rows],
        "Misfit, vol points": formatted((100 * row.average_error for row in rows), ".2f"),
        "30-day ATM vol": [number(row.atm_vol, ".1%") for row in rows],
        "Certified": ["yes" if row.certified else "no" for row in rows],
        "Warnings": [str(row.warnings) for row in rows],
        "Reason or first warning": [row.remark for row in rows],
    }
    return markup.table(cells, ["Name", "Time, UTC", "Certified", "Reason or first warning"])


def _name(row: IndexRow) -> str:
    # Quoted whole, so that a link can only be a path and never a script.
    return tag("a", row.underlying, href=quote(row.link)) if row.link else row.underlying


def _plots(rows: Sequence[IndexRow]) -> Markup:
    scored = [row for row in rows if row.scored]
    shares = np.array([row.inside_share for row in scored])
    rank = np.arange(1, shares.size + 1) / max(shares.size, 1)
    names = {
        "text": [plain(row.underlying) for row in scored],
        "hovertemplate": "%{text}: %{y:.2%}<extra></extra>",
        "marker": {"size": 5, "opacity": 0.6},
    }
    y = percent_axis("Inside share")
    by_rank = figure(
        [points(rank, shares, "", BLUE, **names)], percent_axis("Names, worst first"), y
    )
    sizes = [row.scored for row in scored]
    x = axis("Quotes scored (log scale)", type="log", dtick="D2", minorloglabels="complete")
    by_size = figure([points(sizes, shares, "", BLUE, **names)], x, y)
    plots = markup.plot("By rank", by_rank), markup.plot("By size", by_size)
    return markup.section("Inside share", markup.columns(*plots))
