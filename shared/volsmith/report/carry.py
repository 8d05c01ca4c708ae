"""Forwards, dividends, borrow and rates, each within what the quotes allow."""

from collections.abc import Sequence

import numpy as np

from volsmith.arrays import Floats
from volsmith.forwards.results import DividendUnit, ImpliedForwards
from volsmith.market.time import ONE_DAY
from volsmith.report import markup
from volsmith.report.figure import (
    BLUE,
    Spec,
    axis,
    figure,
    line,
    padded_range,
    percent_axis,
    points,
    tenor_axis,
    whiskers,
)
from volsmith.report.markup import Markup, formatted, tag
from volsmith.report.subject import Subject
from volsmith.report.terms import DOTTED

# A rate to an earlier expiry is mostly noise, and does not set the scale of its plot.
_STEADY_DAYS = 7.0
_LEAST_RATE_RANGE = 0.004
_RATE_SOURCES = {
    "given": "The rates were given.",
    "implied": "Implied from put-call parity. Bars are one standard error.",
    "assumed": "The rates were assumed: see the verdict.",
}


def carry_section(subjects: Sequence[Subject]) -> Markup:
    # Models fitted to one chain share their forwards, which are then drawn once.
    distinct: dict[bytes, Subject] = {}
    for each in subjects:
        distinct.setdefault(_column(each, "forward").tobytes(), each)
    listed = [each for each in distinct.values() if each.diagnostics.forwards.expiries]
    if not listed:
        return markup.section("Forwards", markup.note("This surface has no implied forwards."))
    first = listed[0].diagnostics.forwards
    x = tenor_axis(np.concatenate([_days(each) for each in listed]))
    is_alone = len(listed) == 1
    same_unit = [s for s in listed if s.diagnostics.forwards.dividend_unit == first.dividend_unit]

    def bounded(subjects: Sequence[Subject], name: str, y: Spec) -> Spec:
        return _ranged([t for s in subjects for t in _within_bounds(s, name, is_alone)], x, y)

    plots = markup.columns(
        markup.plot(
            "Forward",
            bounded(listed, "forward", axis("Forward", hoverformat=",.3f")),
            f"Bars are the range that the spreads allow. {_spot_remark(first)}",
        ),
        markup.plot(
            "Dividends and borrow to each expiry",
            bounded(same_unit, "dividend", dividend_axis(first.dividend_unit)),
            "All that the holder of the underlying earns, with the range that the spreads allow.",
        ),
        markup.plot(
            "Borrow" if first.dividends else "Borrow and dividend yield",
            _ranged([_borrow(each) for each in listed], x, percent_axis("Rate to expiry")),
            "The carry that no dated dividend explains. Bars are one standard error. The first "
            "week's may be off the scale.",
        ),
        markup.plot(
            "Interest rate",
            _ranged([_rate(each) for each in listed], x, percent_axis("Zero rate")),
            _RATE_SOURCES[first.rate_source],
        ),
    )
    return markup.section("Forwards", plots, _dividends(listed))


def dividend_axis(unit: DividendUnit) -> Spec:
    return axis("Cash a share", hoverformat=".4f") if unit == "cash" else percent_axis("Yield")


def _spot_remark(forwards: ImpliedForwards) -> str:
    stated, spot = forwards.stated_spot, forwards.curve.spot
    if forwards.spot_source == "stated":
        return f"The spot is {spot:,.2f}."
    aside = "" if stated is None else f", against {stated:,.2f} stated"
    return f"The options imply a spot of {spot:,.2f}{aside}."


def _column(subject: Subject, name: str) -> Floats:
    return np.array([getattr(each, name) for each in subject.diagnostics.forwards.expiries])


def _days(subject: Subject) -> Floats:
    return _column(subject, "years") / ONE_DAY


def _within_bounds(subject: Subject, name: str, is_alone: bool) -> list[Spec]:
    days, raw = _days(subject), _column(subject, f"raw_{name}")
    colour = BLUE if is_alone else subject.colour
    bars = whiskers(
        raw, _column(subject, f"{name}_bid"), _column(subject, f"{name}_ask"), colour, 2
    )
    quoted = points(days, raw, "Each expiry's quotes", colour, marker={"size": 4}, error_y=bars)
    curve = line(
        days, _column(subject, name), "Curve" if is_alone else subject.label, subject.colour
    )
    return [curve, quoted | {"showlegend": is_alone}]


def _borrow(subject: Subject) -> Spec:
    return _with_errors(subject, _column(subject, "borrow"), _column(subject, "borrow_error"))


def _rate(subject: Subject) -> Spec:
    years, discount = _column(subject, "years"), _column(subject, "discount")
    error = _column(subject, "discount_error") / (discount * years)
    return _with_errors(subject, -np.log(discount) / years, error)


def _with_errors(subject: Subject, value: Floats, error: Floats) -> Spec:
    bars = whiskers(value, value - error, value + error, subject.colour + "70")
    return line(_days(subject), value, subject.label, subject.colour, error_y=bars, **DOTTED)


def _ranged(traces: Sequence[Spec], x: Spec, y: Spec) -> Spec:
    """Scaled to the curves and their usual bars, which leaves the widest running off the plot."""
    is_rate, values = "%" in y.get("tickformat", ""), []
    for trace in traces:
        level, days = trace["y"], trace["x"]
        counts = days >= (min(_STEADY_DAYS, days.max()) if is_rate else 0)
        room = _LEAST_RATE_RANGE / 2 if is_rate else 0.0
        values += [level[counts] - room, level[counts] + room]
        if "error_y" in trace:
            above, below = trace["error_y"]["array"], trace["error_y"]["arrayminus"]
            counts &= above + below <= 3 * np.median((above + below)[counts])
            values += [(level + above)[counts], (level - below)[counts]]
    return figure(traces, x, y | {"range": padded_range(*values)})


def _dividends(subjects: Sequence[Subject]) -> str:
    rows = [(each, paid) for each in subjects for paid in each.diagnostics.forwards.dividends]
    if not rows:
        return ""
    cells = {
        "Surface": [each.label for each, _ in rows],
        "Ex-date": [str(paid.ex_date) for _, paid in rows],
        "Amount": formatted((paid.amount for _, paid in rows), ".4f"),
        "Standard error": formatted((paid.error for _, paid in rows), ".4f"),
        "Source": [
            paid.source + f", between {paid.earliest} and {paid.latest}" * (paid.source == "found")
            for _, paid in rows
        ],
    }
    table = markup.table(cells, ["Surface", "Ex-date", "Source"])
    return markup.join([tag("h3", "Dividends"), table])
