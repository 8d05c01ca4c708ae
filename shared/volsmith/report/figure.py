"""Plotly figures as plain mappings. Plotly's own classes would take seconds to check a report."""

import html
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Floats

Spec: TypeAlias = dict[str, Any]

# Okabe and Ito's colours, which stay distinct with any common colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
INK, GREY = "#1b2430", "#8a93a0"
OVERLAY_COLOURS = (INK, GREEN, "#cc79a7", "#56b4e9", "#7b3294", "#8c6d31", "#b2182b", GREY)

# Matplotlib's viridis, without its pale end, which a line on white can't use.
_RAMP = np.array([(68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (200, 205, 30)])
_TENOR_TICKS = {1 / 24: "1h", 0.25: "6h", 1: "1d", 7: "1w", 30: "1m", 91: "3m", 182: "6m"} | {
    365 * years: f"{years}y" for years in (1, 2, 5, 10, 30)
}


def figure(traces: Sequence[Spec], x: Spec, y: Spec, height: int = 340, **layout: Any) -> Spec:
    return {"data": list(traces), "layout": {"xaxis": x, "yaxis": y, "height": height} | layout}


def axis(title: str, **others: Any) -> Spec:
    return {"title": {"text": title}} | others


def percent_axis(title: str, **others: Any) -> Spec:
    """For values in decimals."""
    return axis(title, tickformat=".3~%", hoverformat=".2%", **others)


def tenor_axis(days: Floats) -> Spec:
    """Days on a log scale, or on a plain one if they span too little for that."""
    if days.max() < max(8 * days.min(), 45):
        return axis("Days to expiry", hoverformat=".4~g")
    ticks = {"tickvals": list(_TENOR_TICKS), "ticktext": list(_TENOR_TICKS.values())}
    return axis("Time to expiry (log scale)", type="log", hoverformat=".4~g", **ticks)


def line(x: ArrayLike, y: ArrayLike, name: str, colour: str, **others: Any) -> Spec:
    style = {"color": colour, "width": 1.8} | others.pop("line", {})
    return _trace(x, y, name) | {"mode": "lines", "line": style} | others


def points(x: ArrayLike, y: ArrayLike, name: str, colour: str, **others: Any) -> Spec:
    style = {"color": colour, "size": 6} | others.pop("marker", {})
    return _trace(x, y, name) | {"mode": "markers", "marker": style} | others


def whiskers(middle: Floats, low: Floats, high: Floats, colour: str, cap: float = 0) -> Spec:
    """The `error_y` that draws a bar from `low` to `high` through each point."""
    above, below = (np.where(np.isfinite(gap), gap, 0.0) for gap in (high - middle, middle - low))
    return {"array": above, "arrayminus": below, "color": colour, "thickness": 1.1, "width": cap}


def band(x: Floats, low: Floats, high: Floats, name: str, colour: str, **others: Any) -> Spec:
    """A shaded range, broken where either edge is missing."""
    is_known = np.isfinite(low) & np.isfinite(high)
    runs = np.split(np.arange(x.size), np.flatnonzero(np.diff(is_known)) + 1)
    outlines = [
        ([*x[run], *x[run][::-1], np.nan], [*low[run], *high[run][::-1], np.nan])
        for run in runs
        if is_known[run].any()
    ]
    xs, ys = np.concatenate([np.empty((2, 0)), *outlines], axis=1)
    shade = colour + "30"
    style = {"fill": "toself", "fillcolor": shade, "hoverinfo": "skip", "line": {"width": 0.8}}
    return line(xs, ys, name, shade, **style, **others)


def ramp(count: int) -> list[str]:
    """Colours for an ordered family of curves."""
    places, stops = np.linspace(0, 1, count), np.linspace(0, 1, len(_RAMP))
    channels = np.transpose([np.interp(places, stops, channel) for channel in _RAMP.T])
    return ["#{:02x}{:02x}{:02x}".format(*colour) for colour in channels.round().astype(int)]


def padded_range(*values: ArrayLike, margin: float = 0.06) -> list[float] | None:
    """An axis range that holds every finite value, or None to leave it to Plotly."""
    known = np.concatenate([np.ravel(each) for each in values])
    known = known[np.isfinite(known)]
    if not known.size:
        return None
    low, high = float(known.min()), float(known.max())
    # A flat series would otherwise be blown up until its rounding errors fill the plot.
    pad = max(margin * (high - low), 1e-4 * abs(high), 1e-6)
    return [low - pad, high + pad]


def plain(text: str) -> str:
    """A user's text in a figure, where Plotly would act on tags and on %{templates}."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def _trace(x: ArrayLike, y: ArrayLike, name: str) -> Spec:
    return {"x": np.asarray(x), "y": np.asarray(y), "name": plain(name)}
