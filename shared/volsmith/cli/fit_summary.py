"""A fitted surface as lines for a terminal, and as a record for JSON."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from volsmith.api.surface import Surface
from volsmith.cli.terminal import aligned, caveats, figure, title
from volsmith.market.exchanges import exchange
from volsmith.market.vols import QuoteStatus
from volsmith.surface.arbitrage_report import ArbitrageReport

HEADINGS = ("Expiry", "Days", "Forward", "ATM vol", "Used", "Inside", "Error", "Chi2", "")
VIOLATIONS_SHOWN = 10


def summary_lines(surface: Surface) -> list[str]:
    diagnostics, zone = surface.diagnostics, exchange(surface.calibration.surface.exchange).zone
    rows = [
        (
            f"{expiry.settlement.astimezone(zone):%Y-%m-%d %H:%M}",
            f"{expiry.years * 365:.2f}",
            f"{expiry.forward:#.6g}",
            f"{expiry.atm_vol:.2%}",
            f"{expiry.used}/{expiry.quotes}",
            figure(expiry.inside_share, ".1%"),
            figure(expiry.average_error * 1e4, ".1f"),
            figure(expiry.chi_square, ".2f"),
            f"not fitted: {expiry.reason}" if expiry.reason else "",
        )
        for expiry in diagnostics.expiries
    ]
    statuses = ", ".join(f"{count:,} {name}" for name, count in _statuses(surface).items())
    inside = (
        f"{diagnostics.inside_share:.2%} of {diagnostics.scored:,} quotes "
        f"(in the money: {figure(diagnostics.in_the_money_inside_share, '.2%')})"
        if diagnostics.scored
        else "none, as no out-of-the-money quote has a bid, an ask and a day to run"
    )
    return [
        f"{title(surface.calibration.surface)}: "
        f"{surface.model}, spot {surface.spot:#.6g}, {surface.exercise.title()}",
        "",
        *aligned([HEADINGS, *rows], "<>>>>>>><"),
        "Error is the mean misfit in basis points of vol.",
        "",
        f"Inside share: {inside}",
        f"Quotes: {statuses.replace('_', ' ')}",
        f"Arbitrage: {'none, certified' if diagnostics.certified else 'not certified'}",
        *caveats(diagnostics.assumptions, diagnostics.warnings),
    ]


def summary_record(surface: Surface) -> dict[str, Any]:
    diagnostics = surface.diagnostics
    return {
        "underlying": surface.underlying,
        "as_of": surface.as_of,
        "simulated": surface.calibration.surface.is_simulated,
        "model": surface.model,
        "exercise": surface.exercise,
        "spot": surface.spot,
        "certified": diagnostics.certified,
        "inside_share": diagnostics.inside_share,
        "scored": diagnostics.scored,
        "in_the_money_inside_share": diagnostics.in_the_money_inside_share,
        "quotes": _statuses(surface),
        "expiries": [
            asdict(expiry) | {"inside_share": expiry.inside_share}
            for expiry in diagnostics.expiries
        ],
        "dividends": [asdict(dividend) for dividend in diagnostics.forwards.dividends],
        "details": dict(diagnostics.details),
        "assumptions": diagnostics.assumptions,
        "warnings": diagnostics.warnings,
    }


def arbitrage_lines(subject: str, report: ArbitrageReport) -> list[str]:
    """The count by kind, and the violations that are largest against the spread."""
    if not report.violations:
        return [f"Arbitrage in {subject}: none{', certified' if report.certified else ' found'}"]
    kinds = Counter(violation.kind for violation in report.violations)
    worst = sorted(report.violations, key=lambda v: -v.spreads if v.spreads > 0 else 0)
    rows = [
        (
            v.kind,
            f"{v.years * 365:.2f}",
            f"{v.lowest_strike:.6g} to {v.highest_strike:.6g}",
            f"{v.amount:.3g}",
            figure(v.spreads, ".2f"),
        )
        for v in worst[:VIOLATIONS_SHOWN]
    ]
    return [
        f"Arbitrage in {subject}: {', '.join(f'{n:,} {kind}' for kind, n in kinds.items())}",
        *aligned([("Kind", "Days", "Strikes", "Worth", "Spreads"), *rows], "<>"),
    ]


def _statuses(surface: Surface) -> dict[str, int]:
    quotes = surface.diagnostics.quotes
    counts = Counter(quotes.status.tolist() if quotes else ())
    return {QuoteStatus(code).name.lower(): count for code, count in counts.most_common()}
