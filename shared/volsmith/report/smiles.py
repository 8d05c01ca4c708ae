"""Each expiry's smile over its quotes, with its residuals and its density."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from volsmith.analytics.distribution import density, quantile
from volsmith.arrays import Floats
from volsmith.calibration.diagnostics import ExpiryDiagnostics
from volsmith.market.time import ONE_DAY, years_between
from volsmith.report import markup
from volsmith.report.figure import (
    GREY,
    Spec,
    axis,
    band,
    figure,
    line,
    padded_range,
    percent_axis,
    points,
    whiskers,
)
from volsmith.report.markup import Markup, number, tag
from volsmith.report.quotes import ExpiryQuotes
from volsmith.report.subject import Subject, tenor
from volsmith.report.verdict import share_text

_POINTS = 200
_QUANTILES = np.array([0.002, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999])
_CAPTION = (
    "Bars run from the bid vol to the ask vol, so a residual's bar crosses zero where the model is "
    "inside the spread. The shade is the fit's standard error, and the dotted line the forward."
)


def smiles_section(subjects: Sequence[Subject]) -> Markup:
    # Each expiry is shown with the quotes of the first surface that lists it.
    owners = {when: each for each in reversed(subjects) for when in each.expiries}
    listed = [(owners[when], owners[when].expiries[when]) for when in sorted(owners)]
    if not listed:
        return markup.section("Smiles", markup.note("Every listed expiry has passed."))
    years = np.array([expiry.years for _, expiry in listed])
    quantiles = {
        owner: quantile(
            owner.surface, np.tile(_QUANTILES, years.size), np.repeat(years, _QUANTILES.size)
        ).reshape(years.size, -1)
        for owner in set(owners.values())
    }
    views = [
        (_menu_entry(owner, expiry), _view(owner, expiry, subjects, quantiles[owner][place]))
        for place, (owner, expiry) in enumerate(listed)
    ]
    is_unfitted = np.array([bool(expiry.reason) for _, expiry in listed])
    about_a_month = int(np.argmin(np.abs(np.log(years / (30 * ONE_DAY))) + 100 * is_unfitted))
    across = markup.choice("Against", "across", {"strike": "strike", "moneyness": "log-moneyness"})
    return markup.section("Smiles", markup.switcher("Expiry", views, across, first=about_a_month))


def _menu_entry(owner: Subject, expiry: ExpiryDiagnostics) -> str:
    parts = [owner.expiry_name(expiry), tenor(expiry.years)]
    if expiry.reason:
        parts.append("not fitted")
    elif expiry.scored:
        parts.append(f"{share_text(expiry.inside_share)} inside")
    return " · ".join(parts)


def _view(
    owner: Subject, expiry: ExpiryDiagnostics, subjects: Sequence[Subject], quantiles: Floats
) -> Markup:
    alive = [each for each in subjects if each.surface.as_of < expiry.settlement]
    quotes = _quotes(owner, expiry.settlement)
    title = f"{expiry.roots or owner.surface.underlying} {owner.expiry_name(expiry)}"
    if len(subjects) > 1:
        title += f", with the quotes and residuals of {owner.label}"
    odds = {
        f"{probability:.0%}": [number(strike, ",.2f")]
        for probability, strike in zip(_QUANTILES[1:-1], quantiles[1:-1], strict=True)
    }
    side = tag(
        "div",
        markup.plot("Risk-neutral density", _density(owner, expiry, alive, quantiles)),
        tag("h3", "Quantiles"),
        markup.table(odds),
        tag("h3", "Fit"),
        _fit_table(alive, expiry.settlement),
    )
    smile = markup.plot(title, _smile(owner, expiry, alive, quotes), _CAPTION)
    reason = f"No fit of its own, so the curve comes from the other expiries: {expiry.reason}"
    return markup.join(
        [
            tag("p", reason, class_="poor") if expiry.reason else "",
            markup.columns(smile, side, kind="wide-left"),
            quotes.set_aside_table()
            if quotes
            else markup.note("This surface came without its quotes."),
        ]
    )


def _quotes(subject: Subject, settlement: datetime) -> ExpiryQuotes | None:
    quotes = subject.diagnostics.quotes
    if quotes is None or settlement not in subject.expiries:
        return None
    return ExpiryQuotes.of(quotes, subject.rows(settlement), _forward(subject, settlement))


def _fit_table(subjects: Sequence[Subject], settlement: datetime) -> Markup:
    listed = [each for each in subjects if settlement in each.expiries]
    rows = [each.expiries[settlement] for each in listed]
    cells = {
        "Surface": [each.label for each in listed],
        "Forward": [number(row.forward, ",.2f") for row in rows],
        "ATM vol": [number(row.atm_vol, ".2%") for row in rows],
        "Inside": [f"{row.inside} of {row.scored}" for row in rows],
        "χ²": [number(row.chi_square, ".2f") for row in rows],
    }
    return markup.table(cells, ["Surface"])


def _smile(
    owner: Subject,
    expiry: ExpiryDiagnostics,
    subjects: Sequence[Subject],
    quotes: ExpiryQuotes | None,
) -> Spec:
    settlement, (lowest, highest) = expiry.settlement, owner.plotted_strikes(expiry)
    margin = 0.04 * (highest - lowest)
    strike = np.linspace(max(lowest - margin, 0.9 * lowest), highest + margin, _POINTS)
    vols = {each: each.surface.vol(strike, _years(each, settlement)) for each in subjects}
    low, high = _error_band(owner, strike, _years(owner, settlement))
    traces = [band(strike, low, high, "Fit error", owner.colour)]
    for each, vol in vols.items():
        own = {"meta": {"forward": _forward(each, settlement)}, "legendgroup": each.label}
        traces.append(line(strike, vol, each.label, each.colour, line={"width": 1.4}, **own))
        if each.surface.as_of != owner.surface.as_of:
            traces += [spreads | own for spreads in _other_spreads(each, settlement)]
        elif each is not owner and quotes:
            gap = 100 * (vol - vols[owner])
            traces.append(line(strike, gap, each.label, each.colour, yaxis="y2", **own))
            traces[-1]["showlegend"] = False
    layout = _strike_layout(_forward(owner, settlement))
    x = axis("Strike", range=[strike[0], strike[-1]], hoverformat=".6~g")
    if quotes is None:
        return figure(traces, x, percent_axis("Implied vol"), 560, **layout)

    low, high = 100 * (low - vols[owner]), 100 * (high - vols[owner])
    traces.append(band(strike, low, high, "Fit error", owner.colour, yaxis="y2", showlegend=False))
    traces += quotes.smile_traces() + quotes.residual_traces()
    shown, reach = quotes.quotes, quotes.residual_reach()
    spreads = np.array([shown.bid_vol, shown.vol, shown.ask_vol])[:, quotes.is_featured]
    # A wild quote is listed below the plot, and must not squash the smile.
    scored = shown.vol[shown.scored & (np.abs(shown.vol - shown.model_vol) < shown.model_vol / 2)]
    span = padded_range(
        vols[owner], spreads, scored, *(_near(v, vols[owner]) for v in vols.values())
    )
    return figure(
        traces,
        x | {"anchor": "y3"},
        percent_axis("Implied vol", domain=[0.44, 1], range=span),
        620,
        yaxis2=axis("Quote − model,<br>vol points", domain=[0.21, 0.41], range=[-reach, reach])
        | {"hoverformat": ".3f"},
        yaxis3=axis("Misfit,<br>error bars", domain=[0, 0.17], hoverformat=".2f")
        | {"autorangeoptions": {"include": [-2, 2]}},
        **layout,
    )


def _near(vol: Floats, reference: Floats) -> Floats:
    return np.clip(vol, reference.min() / 3, 2 * reference.max())


def _other_spreads(subject: Subject, settlement: datetime) -> list[Spec]:
    quotes = _quotes(subject, settlement)
    if quotes is None:
        return []
    shown, rows = quotes.quotes, quotes.is_featured
    vol, colour = shown.vol[rows], subject.colour
    bars = whiskers(vol, shown.bid_vol[rows], shown.ask_vol[rows], colour + "80")
    style = {"marker": {"size": 3}, "error_y": bars, "showlegend": False}
    return [points(shown.strike[rows], vol, subject.label, colour, **style)]


def _error_band(subject: Subject, strike: Floats, years: Floats) -> tuple[Floats, Floats]:
    surface = subject.surface
    pure = surface.pure_terms(strike, years)
    vol = surface.pure_vol(pure.log_moneyness, years)
    error = subject.calibration.bands.error.width(pure.log_moneyness, years)
    low = surface.to_black_vol(pure, years, np.maximum(vol - error, vol / 100))
    return low, surface.to_black_vol(pure, years, vol + error)


def _density(
    owner: Subject, expiry: ExpiryDiagnostics, subjects: Sequence[Subject], quantiles: Floats
) -> Spec:
    # A long right tail would push the body of the distribution into a corner.
    highest = min(quantiles[-1], 2 * quantiles[-2] - quantiles[3])
    strike = np.linspace(max(quantiles[0], highest / _POINTS), highest, _POINTS)
    traces = [
        line(
            strike,
            density(each.surface, strike, _years(each, expiry.settlement)),
            each.label,
            each.colour,
            meta={"forward": _forward(each, expiry.settlement)},
        )
        for each in subjects
    ]
    y = axis("Probability per unit of strike", rangemode="tozero", exponentformat="e")
    layout = _strike_layout(_forward(owner, expiry.settlement))
    return figure(traces, axis("Strike"), y, 380, showlegend=False, **layout)


def _strike_layout(forward: float) -> Spec:
    rule = {"type": "line", "x0": forward, "x1": forward, "yref": "paper", "y0": 0, "y1": 1}
    return {
        "meta": {"forward": forward},
        "shapes": [rule | {"line": {"color": GREY, "width": 1, "dash": "dot"}}],
    }


def _years(subject: Subject, settlement: datetime) -> Floats:
    return np.full(_POINTS, years_between(subject.surface.as_of, settlement))


def _forward(subject: Subject, settlement: datetime) -> float:
    return float(subject.surface.curve.forward(years_between(subject.surface.as_of, settlement)))
