"""All expiries at once: total variance, densities, and the implied and local vol surfaces."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from volsmith.analytics.roots import atm_deviation
from volsmith.arrays import Floats
from volsmith.market.exchanges import exchange
from volsmith.market.time import ONE_DAY, years_after, years_between
from volsmith.report import markup
from volsmith.report.figure import (
    Spec,
    axis,
    figure,
    line,
    padded_range,
    percent_axis,
    ramp,
    tenor_axis,
)
from volsmith.report.markup import Markup
from volsmith.report.subject import Subject
from volsmith.smiles.density import log_density
from volsmith.surface.local_vol import local_vol
from volsmith.surface.vol_surface import VolSurface

_POINTS = 160
_DEVIATIONS = np.linspace(-3, 2, 61)
_TIMES, _FEWEST_SESSIONS = 60, 8
_LOWEST_LOG_MONEYNESS = -5.0
_DEVIATIONS_TITLE = "Log-moneyness in ATM deviations"
_LEGEND = {"orientation": "v", "x": 1.01, "y": 1, "yanchor": "top", "font": {"size": 10}}
_SCENE = {
    "camera": {"eye": {"x": 1.65, "y": -1.25, "z": 0.55}, "center": {"x": 0, "y": 0, "z": -0.25}},
    "aspectratio": {"x": 1.15, "y": 1.15, "z": 0.75},
}


def surfaces_section(subjects: Sequence[Subject]) -> Markup:
    relief = markup.choice("Draw as", "relief", {"surface": "3-D surfaces", "map": "heat maps"})
    views = [(each.label, _view(each)) for each in subjects]
    return markup.section("Surfaces", markup.by_surface(views, relief))


def _view(subject: Subject) -> Markup:
    pure = (
        " Both are of the stock less its cash dividends." * subject.surface.curve.has_cash_dividends
    )
    return markup.columns(
        *_reliefs(subject),
        markup.plot(
            "Total variance",
            _total_variance(subject),
            "Lines that cross are a calendar arbitrage. They are faint beyond the quotes, and the "
            f"axes are vol² × years and ln(strike ÷ forward).{pure}",
        ),
        markup.plot(
            "Densities",
            _densities(subject),
            "Each expiry on the scale of its own ATM vol × √years. Below zero is a butterfly "
            "arbitrage.",
        ),
    )


def _reliefs(subject: Subject) -> list[Markup]:
    surface = subject.surface
    times = _session_times(surface)
    deviations, years = (grid.ravel() for grid in np.meshgrid(_DEVIATIONS, times))
    strike = subject.strikes_at(deviations, years)
    local = local_vol(surface, strike, years)
    floored = (
        f" {local.floored.sum()} of {strike.size:,} points are floored."
        * local.floored.any().item()
    )
    return [
        markup.plot(
            "Implied vol",
            _relief("Implied vol", "Strike", times, strike, surface.vol(strike, years)),
            "Strikes are in deviations (ATM vol × √years) from the forward: hover for values. "
            "Ripples in time are weekends.",
        ),
        markup.plot(
            "Local vol",
            _relief("Local vol", "Spot", times, strike, local.vol),
            f"Dupire's, on trading days; weekends are lower. It steps at each expiry.{floored}",
        ),
    ]


def _session_times(surface: VolSurface) -> Floats:
    """Years across the fitted expiries. Landing on weekends by chance would make ridges."""
    fitted, venue = surface.variance.expiries, exchange(surface.exchange)
    first, last = (fitted[0], fitted[-1]) if fitted.size else (ONE_DAY, 1.0)
    spread = np.geomspace(min(max(first, ONE_DAY), last / 4), last, _TIMES)
    days = {
        venue.session_on_or_after(venue.local_date(years_after(surface.as_of, t))) for t in spread
    }
    # Just before the open, clear of any event there and of the gap from AM to PM settlement.
    times = np.array(
        [
            years_between(surface.as_of, venue.open_on(day) - timedelta(hours=1))
            for day in sorted(days)
        ]
    )
    times = times[(times > spread[0] / 2) & (times <= last)]
    return times if times.size >= _FEWEST_SESSIONS else spread


def _relief(name: str, level: str, years: Floats, strike: Floats, vol: Floats) -> Spec:
    shape = (years.size, _DEVIATIONS.size)
    # A spike at one point would leave the rest of the surface flat and of one colour.
    low, high = np.nanmin(vol), min(np.nanmax(vol), 1.5 * np.nanquantile(vol, 0.98))
    trace = {
        "type": "heatmap",
        "x": _DEVIATIONS,
        "y": years / ONE_DAY,
        "z": vol.reshape(shape),
        "customdata": strike.reshape(shape),
        "colorscale": "Viridis",
        "colorbar": {"tickformat": ".0%", "thickness": 12},
        "hovertemplate": f"{level} %{{customdata:.5~g}}, %{{y:.4~g}} days<br>"
        f"{name} %{{z:.2%}}<extra></extra>",
    } | dict(zip(("zmin", "zmax", "cmin", "cmax"), 2 * [low, high], strict=True))
    scene = _SCENE | {"zaxis": percent_axis("", range=[low, high])}
    y = tenor_axis(years / ONE_DAY)
    return figure([trace], axis(f"{level}, ATM deviations"), y, 460, meta={"scene": scene})


def _total_variance(subject: Subject) -> Spec:
    surface, fitted, traces = subject.surface, subject.fitted, []
    quoted = [_log_moneyness(surface, each.years, subject.quoted_strikes(each)) for each in fitted]
    plotted = [_log_moneyness(surface, e.years, subject.plotted_strikes(e)) for e in fitted]
    ends = np.array(plotted or [np.array([-0.5, 0.5])])
    # A few far strikes would leave the money a sliver of the plot.
    usual = padded_range(np.quantile(ends[:, 0], 0.3), np.quantile(ends[:, 1], 0.9), 0.0)
    for expiry, span, colour in zip(fitted, quoted, ramp(len(fitted)), strict=True):
        name, years = subject.expiry_name(expiry), np.full(_POINTS, expiry.years)
        style = {"legendgroup": name, "line": {"width": 1.3}}
        # With no quotes to tell by, the whole line is drawn in full.
        faint = 1.0 if subject.diagnostics.quotes is None else 0.25
        for (low, high), look in (
            (
                (ends.min(), ends.max()),
                {"opacity": faint, "showlegend": False, "hoverinfo": "skip"},
            ),
            (span, {}),
        ):
            k = _crowded(low, high, expiry.atm_vol * expiry.years**0.5)
            variance = surface.variance.total_variance(k, years)
            traces.append(line(k, variance, name, colour, **style, **look))
    y = axis(
        "Total variance (log scale)", type="log", exponentformat="none", minorloglabels="complete"
    )
    return figure(
        traces, axis("Log-moneyness", range=usual), y, 440, legend=_LEGEND | {"tracegroupgap": 0}
    )


def _log_moneyness(surface: VolSurface, years: float, strikes: Floats) -> Floats:
    pure = surface.pure_terms(strikes, np.full_like(strikes, years))
    return np.maximum(pure.log_moneyness, _LOWEST_LOG_MONEYNESS)


def _crowded(low: float, high: float, scale: float) -> Floats:
    """Points that are closest together within `scale` of zero."""
    return scale * np.sinh(np.linspace(np.arcsinh(low / scale), np.arcsinh(high / scale), _POINTS))


def _densities(subject: Subject) -> Spec:
    surface, fitted, traces = subject.surface, subject.fitted, []
    z = np.linspace(-5, 4, _POINTS)
    for expiry, colour in zip(fitted, ramp(len(fitted)), strict=True):
        years = np.full(_POINTS, expiry.years)
        deviation = atm_deviation(surface, years[:1])
        per_log = log_density(deviation * z, surface.variance.jet(deviation * z, years).smile)
        name = subject.expiry_name(expiry)
        traces.append(line(z, deviation * per_log, name, colour, line={"width": 1.1}))
    y = axis("Probability per deviation", rangemode="tozero")
    return figure(traces, axis(_DEVIATIONS_TITLE), y, 440, legend=_LEGEND)
