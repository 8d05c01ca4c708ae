"""The term structures of at-the-money vol, skew and curvature."""

from collections.abc import Sequence

import numpy as np

from volsmith.analytics.deltas import butterfly, risk_reversal
from volsmith.analytics.replication import variance_swap
from volsmith.analytics.term import atm_vol, earnings_moves, forward_vol
from volsmith.arrays import Floats
from volsmith.market.time import ONE_DAY
from volsmith.report import markup
from volsmith.report.figure import BLUE, ORANGE, Spec, axis, figure, line, percent_axis, tenor_axis
from volsmith.report.markup import Markup, formatted, tag
from volsmith.report.subject import Subject

DOTTED = {"mode": "lines+markers", "marker": {"size": 5}}
_LEAST_RATIO = 1.15


def terms_section(subjects: Sequence[Subject]) -> Markup:
    subjects = [each for each in subjects if each.fitted]
    if not subjects:
        return markup.section("Term structure", markup.note("Every fitted expiry has passed."))
    x = tenor_axis(np.concatenate([_years(each) for each in subjects]) / ONE_DAY)
    is_alone = len(subjects) == 1
    levels = [trace for each in subjects for trace in _levels(each, is_alone)]
    wings = [trace for each in subjects for trace in _wings(each, is_alone)]
    plots = markup.columns(
        markup.plot(
            "At-the-money vol",
            figure(levels, x, percent_axis("Vol")),
            "Dots are fitted expiries, and the teeth between them are weekends. Forward vol runs "
            "between expiries at least 15% apart in time.",
        ),
        markup.plot(
            "25-delta risk reversal and butterfly",
            figure(wings, x, axis("Vol points", hoverformat=".2f")),
            "Call vol less put vol, and their mean less the ATM vol, by forward delta.",
        ),
        markup.plot(
            "Skew",
            figure([_shape(each, "skew") for each in subjects], x, axis("s2")),
            "Near the money, variance ÷ ATM variance = 1 + s2·z + c2·z²/2, z in ATM deviations.",
        ),
        markup.plot(
            "Curvature",
            figure([_shape(each, "curvature") for each in subjects], x, axis("c2")),
            "Negative where the smile frowns at the money, as it can before an event.",
        ),
    )
    return markup.section("Term structure", plots, _events(subjects))


def _years(subject: Subject) -> Floats:
    return np.array([expiry.years for expiry in subject.fitted])


def _levels(subject: Subject, is_alone: bool) -> list[Spec]:
    surface, years = subject.surface, _years(subject)
    nodes = surface.variance.time_nodes
    nodes = nodes[(nodes > years[0]) & (nodes < years[-1])]
    between = np.union1d(np.geomspace(years[0], years[-1], 200), nodes)
    name, days = "ATM vol" if is_alone else subject.label, years / ONE_DAY
    traces = [
        line(between / ONE_DAY, atm_vol(surface, between), name, subject.colour, legendgroup=name),
        line(days, atm_vol(surface, years), name, subject.colour, legendgroup=name)
        | DOTTED
        | {"mode": "markers", "showlegend": False},
    ]
    if is_alone:
        ends = _spaced(years)
        ahead = np.append(atm_vol(surface, ends[:1]), forward_vol(surface, ends[:-1], ends[1:]))
        traces += [
            line(days, variance_swap(surface, years), "Variance swap", BLUE, **DOTTED),
            line(ends / ONE_DAY, ahead, "Forward vol", ORANGE, line={"shape": "vh", "width": 1.1}),
        ]
    return traces


def _spaced(years: Floats) -> Floats:
    """Expiries far enough apart for the vol between them to be more than the fit's noise."""
    kept = [years[0]]
    for each in years[1:]:
        if each > _LEAST_RATIO * kept[-1]:
            kept.append(each)
    return np.array(kept)


def _wings(subject: Subject, is_alone: bool) -> list[Spec]:
    years = _years(subject)
    delta, prefix = np.full_like(years, 0.25), "" if is_alone else f"{subject.label}: "
    return [
        line(
            years / ONE_DAY,
            100 * spread(subject.surface, delta, years),
            prefix + name,
            subject.colour,
            line={"dash": dash},
            **DOTTED,
        )
        for spread, name, dash in (
            (risk_reversal, "Risk reversal", "solid"),
            (butterfly, "Butterfly", "dot"),
        )
    ]


def _shape(subject: Subject, parameter: str) -> Spec:
    values = [getattr(expiry, parameter) for expiry in subject.fitted]
    days = _years(subject) / ONE_DAY
    return line(days, values, subject.label, subject.colour, yhoverformat=".3f", **DOTTED)


def _events(subjects: Sequence[Subject]) -> str:
    rows = [(each, event) for each in subjects for event in earnings_moves(each.surface)]
    if not rows:
        return ""
    cells = {
        "Surface": [each.label for each, _ in rows],
        "At": [markup.local_time(event.at, each.surface.exchange) for each, event in rows],
        "Move, one deviation": formatted((event.move for _, event in rows), ".2%"),
        "Expected absolute move": formatted((e.expected_absolute_move for _, e in rows), ".2%"),
    }
    return markup.join([tag("h3", "Events"), markup.table(cells, ["Surface", "At"])])
