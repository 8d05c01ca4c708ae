"""The page of one underlying through time.

It has the dividend plots of Bloomberg 2017, section 9, and the stylized facts of Fengler 2010,
section 3.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from volsmith.analytics.dynamics import (
    FEWEST_CHANGES,
    Components,
    principal_components,
    spot_vol_correlation,
)
from volsmith.calibration.diagnostics import share
from volsmith.errors import InputError
from volsmith.market.time import years_between
from volsmith.report import markup
from volsmith.report.carry import dividend_axis
from volsmith.report.document import document
from volsmith.report.figure import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Spec,
    axis,
    band,
    figure,
    line,
    percent_axis,
    points,
    ramp,
    tenor_axis,
)
from volsmith.report.markup import Markup, local_time, number, tile
from volsmith.report.snapshot import DELTAS, TENOR_DAYS, Snapshot, snapshot
from volsmith.report.terms import DOTTED
from volsmith.report.verdict import listing, share_text, share_tone

__all__ = ["Snapshot", "series_page", "snapshot"]

# A tenor is plotted if it lies within the fitted expiries in this share of the snapshots.
_SPANNED_SHARE = 0.8
_COMPONENTS = 3
_MOST_DOTS = 40
_TICKS = 6


def series_page(snapshots: Iterable[Snapshot], library: str | None = None) -> str:
    series = _Series(sorted(snapshots, key=lambda each: each.as_of))
    first, last = series.snapshots[0], series.snapshots[-1]
    zone = local_time(last.as_of, last.exchange, "%Z")
    return document(
        f"{first.underlying} through time",
        f"{len(series.snapshots):,} snapshots · {series.labels[0]} to {series.labels[-1]} {zone}",
        [series.verdict(), series.dividends(), series.facts(), series.factors()],
        is_simulated=any(each.is_simulated for each in series.snapshots),
        library=library,
    )


class _Series:
    def __init__(self, snapshots: Sequence[Snapshot]) -> None:
        names = {each.underlying for each in snapshots}
        if len(names) != 1:
            raise InputError(f"A series is of one underlying, not {len(names)}.", "surfaces")
        self.snapshots = snapshots
        self.labels = [local_time(each.as_of, each.exchange) for each in snapshots]
        self.steps = np.arange(len(snapshots), dtype=np.float64)
        self.spot = np.array([each.spot for each in snapshots])
        self.atm_vol = np.array([each.atm_vol for each in snapshots])
        self.skew = np.array([each.skew for each in snapshots])
        spanned = np.mean([each.is_spanned for each in snapshots], axis=0)
        self.tenors = np.flatnonzero(spanned >= _SPANNED_SHARE)
        self.is_extrapolated = not self.tenors.size
        if self.is_extrapolated:
            self.tenors = spanned.argmax(keepdims=True)
        self.short, self.long = self._nearest(30), self._nearest(365)
        if self.short == self.long:
            self.short = int(self.tenors[0])
        vols = np.array([each.vols[self.tenors].ravel() for each in snapshots])
        self.components = principal_components(vols)
        self.correlation = spot_vol_correlation(self.spot, self.atm_vol[:, self.short])

    def verdict(self) -> Markup:
        rows, count = self.snapshots, len(self.snapshots)
        inside = share(sum(each.inside for each in rows), sum(each.scored for each in rows))
        certified = sum(each.certified for each in rows)
        explained = self.components.shares[0] if self.components else np.nan
        sample = f"{count - 1} changes" + (": too few to rely on" if count <= 30 else "")
        tiles = markup.tiles(
            tile("Inside share", share_text(inside), "over all snapshots", share_tone(inside)),
            tile(
                "Proved free of arbitrage",
                f"{certified:,}",
                f"of {count:,} snapshots",
                "good" if certified == count else "fair",
            ),
            tile("Spot-vol correlation", number(self.correlation, "+.2f"), sample),
            tile("First component", number(explained, ".0%"), "of the variance of vol changes"),
        )
        remarks = markup.columns(
            listing("Assumptions", _tallied(each.assumptions for each in rows)),
            listing("Warnings", _tallied(each.warnings for each in rows)),
        )
        return markup.section("Verdict", tiles, remarks)

    def dividends(self) -> Markup:
        first = self.snapshots[0]
        counts = Counter(when for each in self.snapshots for when in each.dividends)
        expiries = sorted(counts)
        if not expiries:
            return markup.section("Dividends", markup.note("The surfaces have no forwards."))
        views = [(local_time(when, first.exchange), self._dividend(when)) for when in expiries]
        fullest = max(
            expiries, key=lambda when: (counts[when], -abs(years_between(first.as_of, when) - 0.5))
        )
        switcher = markup.switcher("Expiry", views, first=expiries.index(fullest))
        return markup.section("Dividends", switcher)

    def facts(self) -> Markup:
        short, long = _name(self.short), _name(self.long)
        ends = {self.short: BLUE, self.long: ORANGE}.items()
        level = [self._line(self.atm_vol[:, i], _name(i), colour) for i, colour in ends]
        level.append(self._line(self.spot, "Spot (right)", GREY, yaxis="y2"))
        spot_axis = axis("Spot", overlaying="y", side="right", showgrid=False, tickmode="auto")
        skews = [self._line(self.skew[:, i], _name(i), colour) for i, colour in ends]
        slope = 100 * (self.atm_vol[:, self.short] - self.atm_vol[:, self.long])
        shares = [share(each.inside, each.scored) for each in self.snapshots]
        plots = [
            markup.plot("Level", self._over_time(level, percent_axis("ATM vol"), yaxis2=spot_axis)),
            markup.plot("Skew", self._over_time(skews, axis("∂ vol² ÷ ∂ log-moneyness, ATM"))),
            markup.plot(
                f"Term slope: {short} less {long} ATM vol",
                self._over_time([self._line(slope, "Slope", INK)], axis("Vol points")),
                "Above zero, the term structure slopes down, as it does under stress.",
            )
            if self.short != self.long
            else markup.note("The expiries span too little time for a term slope."),
            markup.plot(
                "Spot against vol",
                self._returns(),
                f"Log returns between snapshots. Their correlation is "
                f"{number(self.correlation, '+.2f')}; one earnings release can dominate it.",
            ),
            markup.plot("Skew by tenor", self._skew_quantiles(), "Quantiles over the snapshots."),
            markup.plot(
                "Fit",
                self._over_time([self._line(shares, "Inside", INK)], percent_axis("Inside share")),
            ),
        ]
        caution = "No standard tenor lies within the fitted expiries, so these are extrapolated."
        remark = markup.note(caution) if self.is_extrapolated else ""
        return markup.section("Stylized facts", remark, markup.columns(*plots))

    def factors(self) -> Markup:
        if self.components is None:
            need = f"They need {FEWEST_CHANGES + 1} snapshots or more, with vols that move."
            return markup.section("Principal components", markup.note(need))
        count = min(_COMPONENTS, len(self.snapshots) - 2)
        paths = 100 * np.cumsum(np.insert(self.components.scores, 0, 0.0, axis=0), axis=0)
        paths /= np.sqrt(self.components.loadings.shape[1])
        traces = [
            self._line(paths[:, i], f"Component {i + 1}", colour)
            for i, colour in enumerate((INK, BLUE, ORANGE)[:count])
        ]
        plots = markup.columns(
            *(self._loadings(self.components, i) for i in range(count)),
            markup.plot(
                "Scores, summed", self._over_time(traces, axis("Vol points, RMS over the grid"))
            ),
        )
        about = "Of the changes in vol from one snapshot to the next, on a grid of delta and tenor."
        return markup.section("Principal components", markup.note(about), plots)

    def _nearest(self, days: float) -> int:
        return int(self.tenors[np.abs(np.log(TENOR_DAYS[self.tenors] / days)).argmin()])

    def _dividend(self, expiry: datetime) -> Markup:
        unit = self.snapshots[-1].dividend_unit
        missing = (np.nan,) * 4
        smoothed, raw, low, high = np.transpose(
            [
                each.dividends.get(expiry, missing) if each.dividend_unit == unit else missing
                for each in self.snapshots
            ]
        )
        traces = [
            band(self.steps, low, high, "Bid to ask", BLUE),
            self._line(raw, "Raw", BLUE) | {"mode": "markers", "marker": {"size": 4}},
            self._line(smoothed, "Smoothed", INK),
        ]
        return markup.plot(
            "Implied dividends to this expiry, borrow included",
            self._over_time(traces, dividend_axis(unit), height=400),
            "The shade is the range that put-call parity allows within the spreads. The smoothed "
            "value is the raw one unless each fit was handed the state of the one before.",
        )

    def _line(self, values: ArrayLike, name: str, colour: str, **others: object) -> Spec:
        dots = DOTTED if self.steps.size <= _MOST_DOTS else {}
        return line(self.steps, values, name, colour, **dots, **others)

    def _over_time(self, traces: Sequence[Spec], y: Spec, height: int = 340, **more: Spec) -> Spec:
        """Snapshots are evenly spaced, so that nights and weekends take up no room."""
        ticks = np.unique(np.linspace(0, self.steps[-1], _TICKS).round().astype(int))
        text = [self.labels[tick].replace(" ", "<br>") for tick in ticks]
        x = axis("Snapshots, evenly spaced", tickvals=ticks, ticktext=text)
        return figure(traces, x, y, height, meta={"times": self.labels}, **more)

    def _returns(self) -> Spec:
        spot, vol = np.diff(np.log([self.spot, self.atm_vol[:, self.short]]))
        trace = points(spot, vol, "", BLUE, text=self.labels[1:], marker={"opacity": 0.7})
        x = percent_axis("Spot return", zeroline=True)
        return figure([trace], x, percent_axis(f"Return of {_name(self.short)} ATM vol"))

    def _skew_quantiles(self) -> Spec:
        days = TENOR_DAYS[self.tenors]
        low, lower, median, upper, high = np.quantile(
            self.skew[:, self.tenors], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0
        )
        traces = [
            band(days, low, high, "5% to 95%", GREY),
            band(days, lower, upper, "25% to 75%", BLUE),
            line(days, median, "Median", INK, **DOTTED),
        ]
        return figure(traces, tenor_axis(days), axis("Skew"))

    def _loadings(self, components: Components, index: int) -> Markup:
        rows = components.loadings[index].reshape(self.tenors.size, len(DELTAS))
        traces = [
            line(list(DELTAS), row, _name(tenor), colour, **DOTTED)
            for tenor, row, colour in zip(self.tenors.tolist(), rows, ramp(len(rows)), strict=True)
        ]
        title = f"Component {index + 1}: {components.shares[index]:.1%} of the variance"
        y = axis("Loading", rangemode="tozero")
        return markup.plot(title, figure(traces, axis("Forward delta"), y, showlegend=True))


def _name(tenor: int) -> str:
    return f"{TENOR_DAYS[tenor]:g}-day"


def _tallied(remarks: Iterable[Sequence[str]]) -> list[str]:
    """The latest of each kind, commonest first. Remarks of a kind differ only in their numbers."""
    kinds = defaultdict(list)
    for remark in chain.from_iterable(remarks):
        kinds[re.sub(r"[-+]?\d[\d.,]*", "", remark)].append(remark)
    return [
        f"{lines[-1]} ({'the latest of ' * (len(set(lines)) > 1) or '×'}{len(lines)})"
        for lines in sorted(kinds.values(), key=len, reverse=True)
    ]
