"""One expiry's quotes on a page: their marks on the smile, and what became of each."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.calibration.diagnostics import QuoteDiagnostics
from volsmith.market.vols import QuoteStatus
from volsmith.report import markup
from volsmith.report.figure import BLUE, GREY, ORANGE, RED, Spec, points, whiskers
from volsmith.report.markup import Markup, formatted

_MEANINGS = {
    QuoteStatus.UPPER_BOUND: "no bid, or one tick: only caps the smile",
    QuoteStatus.OUTLIER: "outlier: far from its neighbours",
    QuoteStatus.NON_STANDARD: "adjusted or mini contract",
    QuoteStatus.CROSSED: "crossed: bid above ask",
    QuoteStatus.TOO_SMALL: "price too small",
    QuoteStatus.TOO_WIDE: "spread too wide",
    QuoteStatus.NOT_MONOTONE: "out of order with the next strikes",
    QuoteStatus.ABOVE_BOUND: "above the no-arbitrage bound",
    QuoteStatus.TOO_SHORT: "too near expiry",
    QuoteStatus.EXERCISED: "worth its exercise value: implies no vol",
}
_FEW_QUOTES = 30
_HOVER = (
    "%{fullData.name} at %{customdata[0]:.7~g}<br>price %{customdata[1]:.6~g} / "
    "%{customdata[2]:.6~g}, model %{customdata[3]:.5~g}<br>vol %{y:.2%}<extra></extra>"
)


def meaning(status: int) -> str:
    known = QuoteStatus(status)
    return _MEANINGS.get(known, known.name.lower().replace("_", " "))


@dataclass(frozen=True)
class ExpiryQuotes:
    quotes: QuoteDiagnostics
    forward: float

    @classmethod
    def of(cls, quotes: QuoteDiagnostics, rows: Ints, forward: float) -> "ExpiryQuotes":
        columns = {each.name: getattr(quotes, each.name)[rows] for each in fields(quotes)}
        return cls(QuoteDiagnostics(**columns), forward)

    @property
    def is_used(self) -> Bools:
        return self._has(QuoteStatus.USED)

    @property
    def is_out_of_the_money(self) -> Bools:
        return np.asarray(self.quotes.is_call == (self.quotes.strike >= self.forward))

    @cached_property
    def is_featured(self) -> Bools:
        """The fitted quotes that are drawn at first: out of the money, or alone at their strike."""
        is_outer = self.is_used & self.is_out_of_the_money
        is_alone = ~np.isin(self.quotes.strike, self.quotes.strike[is_outer])
        return is_outer | (self.is_used & is_alone)

    @property
    def is_set_aside(self) -> Bools:
        return ~(self.is_used | self._has(QuoteStatus.IN_THE_MONEY))

    def smile_traces(self) -> list[Spec]:
        quotes, is_outer = self.quotes, self.is_out_of_the_money
        is_cap = self._has(QuoteStatus.UPPER_BOUND) & is_outer
        is_rejected = self.is_set_aside & ~is_cap & is_outer
        traces = [
            *(self._spreads(rows, name, colour) for rows, name, colour in self._sides()),
            self._spreads(~is_outer & ~self.is_featured, "In the money", GREY)
            | {"visible": "legendonly"},
            self._marks(is_cap, quotes.ask_vol, "Ask only", GREY, "triangle-down-open"),
            self._marks(is_rejected, quotes.vol, "Set aside", RED, "x-thin-open")
            | {
                "text": [meaning(status) for status in quotes.status[is_rejected]],
                "hovertemplate": _HOVER.replace("<extra>", "<br>%{text}<extra>"),
            },
            self._marks(
                quotes.scored & ~quotes.inside,
                quotes.vol,
                "Model outside spread",
                RED,
                "circle-open",
            )
            | {"hoverinfo": "skip", "hovertemplate": None},
        ]
        return [trace for trace in traces if np.isfinite(trace["y"]).any()]

    def residual_traces(self) -> list[Spec]:
        """The spreads less the model in vol points, then the misfits in error bars."""
        quotes, traces = self.quotes, []
        misfit = quotes.vol - quotes.model_vol
        for rows, name, colour in self._sides():
            small = {"marker": {"size": self._dot}, "showlegend": False, "legendgroup": name}
            strike, middle = quotes.strike[rows], 100 * misfit[rows]
            low, high = (
                100 * (vol - quotes.model_vol)[rows] for vol in (quotes.bid_vol, quotes.ask_vol)
            )
            bars = whiskers(middle, low, high, colour + "99")
            errors = np.where(quotes.vol_error[rows] > 0, quotes.vol_error[rows], np.nan)
            traces += [
                points(strike, middle, name, colour, yaxis="y2", error_y=bars, **small),
                points(strike, misfit[rows] / errors, name, colour, yaxis="y3", **small),
            ]
        return traces

    def residual_reach(self) -> float:
        """Vol points that hold most spreads, so that a few wide ones don't flatten the rest."""
        quotes = self.quotes
        gaps = np.abs([quotes.bid_vol, quotes.vol, quotes.ask_vol] - quotes.model_vol)
        gaps = np.fmax.reduce(gaps)[self.is_featured]
        gaps = gaps[np.isfinite(gaps)]
        return max(150 * float(np.quantile(gaps, 0.8)), 0.01) if gaps.size else 1.0

    def set_aside_table(self) -> Markup:
        quotes, rows = self.quotes, self.is_set_aside
        if not rows.any():
            return markup.note("No quote was set aside.")
        statuses, counts = np.unique(quotes.status[rows], return_counts=True)
        tally = "; ".join(
            f"{count} {meaning(status).partition(':')[0]}"
            for status, count in zip(statuses, counts, strict=True)
        )
        cells = {
            "Strike": formatted(quotes.strike[rows], ".7g"),
            "Type": ["call" if is_call else "put" for is_call in quotes.is_call[rows]],
            "Bid": formatted(quotes.bid[rows], ".7g"),
            "Ask": formatted(quotes.ask[rows], ".7g"),
            "Model": formatted(quotes.model_price[rows], ".4f"),
            "Why": [meaning(status) for status in quotes.status[rows]],
        }
        summary = f"Quotes set aside: {rows.sum()} ({tally})"
        return markup.folded(summary, markup.table(cells, ["Type", "Why"]))

    @property
    def _dot(self) -> float:
        return 3.5 if self.is_featured.sum() > _FEW_QUOTES else 6.0

    def _has(self, status: QuoteStatus) -> Bools:
        return np.asarray(self.quotes.status == status)

    def _sides(self) -> list[tuple[Bools, str, str]]:
        is_call, is_featured = self.quotes.is_call, self.is_featured
        return [(is_featured & ~is_call, "Puts", BLUE), (is_featured & is_call, "Calls", ORANGE)]

    def _spreads(self, rows: Bools, name: str, colour: str) -> Spec:
        quotes = self.quotes
        bars = whiskers(quotes.vol[rows], quotes.bid_vol[rows], quotes.ask_vol[rows], colour, 2)
        dots = {
            "marker": {"color": colour, "size": self._dot},
            "error_y": bars,
            "legendgroup": name,
        }
        return self._marks(rows, quotes.vol, name, colour, "circle") | dots

    def _marks(self, rows: Bools, vol: Floats, name: str, colour: str, symbol: str) -> Spec:
        quotes = self.quotes
        prices = np.column_stack((quotes.strike, quotes.bid, quotes.ask, quotes.model_price))
        return points(
            quotes.strike[rows],
            vol[rows],
            name,
            colour,
            marker={"symbol": symbol, "size": 7},
            customdata=prices[rows],
            hovertemplate=_HOVER,
        )
