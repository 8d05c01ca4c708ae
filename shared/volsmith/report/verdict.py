"""The top of a surface's page: can this fit be trusted, and what did it assume?"""

import math
from collections.abc import Sequence

import numpy as np

from volsmith.analytics.replication import vol_index
from volsmith.calibration.diagnostics import Diagnostics
from volsmith.market.time import ONE_DAY
from volsmith.report import markup
from volsmith.report.markup import Markup, Tone, formatted, number, tag, tile
from volsmith.report.subject import Subject

# The default model is held to the first on clean index quotes.
GOOD_SHARE, FAIR_SHARE = 0.99, 0.9
_LINES_SHOWN = 6
# Fewer strikes than this, for each expiry, can't tell a smile's curvature from noise.
_THIN_STRIKES = 5


def verdict_section(subjects: Sequence[Subject]) -> Markup:
    if len(subjects) == 1:
        return markup.section("Verdict", _tiles(subjects[0]), _remarks(subjects[0]))
    blocks = (
        markup.join([tag("h3", tag("span", "▬ ", style=f"color:{s.colour}"), s.label), _tiles(s)])
        for s in subjects
    )
    remarks = [(subject.label, _remarks(subject)) for subject in subjects]
    return markup.section("Verdict", *blocks, markup.by_surface(remarks))


def expiries_section(subjects: Sequence[Subject]) -> Markup:
    views = [(subject.label, _expiry_table(subject)) for subject in subjects]
    return markup.section("Expiries", markup.by_surface(views))


def share_tone(share: float) -> Tone:
    if math.isnan(share):
        return "plain"
    return "good" if share >= GOOD_SHARE else "fair" if share >= FAIR_SHARE else "poor"


def share_text(share: float) -> str:
    """Rounded down, so that only a perfect fit reads 100%."""
    return number(float(np.floor(share * 1e4 + 1e-9)) / 1e4, ".2%")


def average_error(diagnostics: Diagnostics) -> float:
    """The expiries' mean misfit in vol, weighted by their quotes."""
    fitted = [each for each in diagnostics.expiries if each.used and each.average_error >= 0]
    used = sum(each.used for each in fitted)
    return sum(each.used * each.average_error for each in fitted) / used if used else math.nan


def _tiles(subject: Subject) -> Markup:
    diagnostics, expiries = subject.diagnostics, subject.expiries.values()
    share, fitted = diagnostics.inside_share, subject.surface.variance.expiries
    scored = f"{diagnostics.inside:,} of {diagnostics.scored:,} OTM quotes"
    is_spanned = fitted.size > 0 and fitted[0] <= 30 * ONE_DAY <= fitted[-1]
    return markup.tiles(
        tile(
            "Inside share",
            share_text(share),
            scored if diagnostics.scored else "no two-sided quotes to score",
            share_tone(share),
        ),
        _arbitrage_tile(subject),
        tile("Mean misfit", number(100 * average_error(diagnostics), ".3f"), "vol points"),
        tile("Expiries fitted", str(len(subject.fitted)), f"of {len(expiries)}"),
        tile(
            "Quotes fitted",
            f"{sum(each.used for each in expiries):,}",
            f"of {sum(each.quotes for each in expiries):,}, calls and puts",
        ),
        tile(
            "30-day vol index",
            number(vol_index(subject.surface), ".2%"),
            "from variance swaps" if is_spanned else "extrapolated",
        ),
    )


def _arbitrage_tile(subject: Subject) -> Markup:
    name, found = "Static arbitrage", subject.violations
    if subject.diagnostics.certified:
        return tile(name, "None", "certified by proof", "good")
    if not found:
        return tile(name, "Not certified", "though a scan found none", "fair")
    tradable = sum(each.spreads > 1 for each in found)
    return tile(name, f"{len(found):,} found", f"{tradable:,} larger than the spread", "poor")


def _remarks(subject: Subject) -> Markup:
    diagnostics = subject.diagnostics
    warnings = list(diagnostics.warnings)
    used = sum(map(subject.fitted_strikes, subject.fitted))
    if 0 < used < _THIN_STRIKES * len(subject.fitted):
        warnings.append(
            f"Only {used} strikes were fitted, so the smiles' shapes owe more to the model than to "
            "the market, and a high inside share says little."
        )
    lists = markup.columns(
        listing("Assumptions", diagnostics.assumptions), listing("Warnings", warnings)
    )
    return markup.join([lists, _violations(subject)]) if subject.violations else lists


def listing(title: str, lines: Sequence[str]) -> Markup:
    if not lines:
        return tag("div", tag("h3", title), markup.note("None."))
    items = [tag("li", line) for line in lines]
    first, rest = items[:_LINES_SHOWN], items[_LINES_SHOWN:]
    more = markup.folded(f"{len(rest)} more", tag("ul", *rest)) if rest else ""
    return tag("div", tag("h3", title), tag("ul", *first), more, class_=title.lower())


def _violations(subject: Subject) -> Markup:
    found = subject.violations
    cells: dict[str, Sequence[str]] = {
        "Kind": [each.kind for each in found],
        "Days": formatted((each.years / ONE_DAY for each in found), ".1f"),
        "Worst strike": formatted((each.strike for each in found), ".6g"),
        "From": formatted((each.lowest_strike for each in found), ".6g"),
        "To": formatted((each.highest_strike for each in found), ".6g"),
        "Worth, a share": formatted((each.amount for each in found), ".3g"),
        "In spreads (over 1 can be traded)": formatted((each.spreads for each in found), ".3g"),
    }
    return markup.folded(f"Arbitrages found by a scan: {len(found)}", markup.table(cells, ["Kind"]))


def _expiry_table(subject: Subject) -> Markup:
    rows = list(subject.expiries.values())
    cells = {
        "Settles": [subject.expiry_name(each) for each in rows],
        "Root": [each.roots for each in rows],
        "Days": formatted((each.years / ONE_DAY for each in rows), ".1f"),
        "Forward": formatted((each.forward for each in rows), ",.2f"),
        "ATM vol": formatted((each.atm_vol for each in rows), ".2%"),
        "Skew s2": formatted((each.skew for each in rows), ".3f"),
        "Curvature c2": formatted((each.curvature for each in rows), ".3f"),
        "Quotes": [str(each.quotes) for each in rows],
        "Fitted": [str(each.used) for each in rows],
        "Scored": [str(each.scored) for each in rows],
        "Inside": [share_text(each.inside_share) for each in rows],
        "χ² a quote": formatted((each.chi_square for each in rows), ".2f"),
        "Misfit, vol points": formatted((100 * each.average_error for each in rows), ".3f"),
    }
    if any(each.reason for each in rows):
        cells["Why not fitted"] = [each.reason for each in rows]
    return markup.table(cells, ["Settles", "Root", "Why not fitted"])
