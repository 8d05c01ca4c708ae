"""`volsmith forwards`: implied forwards, rates, dividends and borrow."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volsmith.cli.chain_options import ChainOptions, QuoteFile, with_chain_options
from volsmith.cli.options import (
    JsonOption,
    SettingsOption,
    parse_settings,
    parse_time,
    refuse_overwriting,
)
from volsmith.cli.terminal import aligned, caveats, figure, say, say_json, title
from volsmith.errors import InputError

if TYPE_CHECKING:
    from volsmith.forwards.results import ImpliedForwards
    from volsmith.market.chain import Chain

EXTENDED_HOURS = "Extended hours"
HEADINGS = (
    "expiry",
    "forward",
    "error",
    "rate",
    "dividend",
    "bid",
    "ask",
    "borrow",
    "pairs",
    "source",
)


@with_chain_options
def command(
    file: QuoteFile,
    reading: ChainOptions,
    settings: SettingsOption = None,
    state: Annotated[
        Path | None,
        typer.Option(help="The Kalman filter's file: read if it exists, and then written."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Write a row for each snapshot and expiry, as .csv or .parquet."),
    ] = None,
    as_json: JsonOption = False,
    futures: Annotated[
        float | None,
        typer.Option(
            help="A futures price to derive the spot from.", rich_help_panel=EXTENDED_HOURS
        ),
    ] = None,
    futures_expiry: Annotated[
        str | None, typer.Option(help="When those futures settle.", rich_help_panel=EXTENDED_HOURS)
    ] = None,
    last_session: Annotated[
        Path | None,
        typer.Option(help="A surface saved at the last close.", rich_help_panel=EXTENDED_HOURS),
    ] = None,
) -> None:
    """Imply forwards, rates, dividends and borrow.

    A file with several snapshots is smoothed through them in order, and the last is shown.
    """
    from volsmith.api.forwards import imply_forwards, load_forward_state, save_forward_state

    refuse_overwriting(file, state, out)
    overrides = parse_settings(settings)
    memory = load_forward_state(state) if state and state.exists() else None
    chains = sorted(reading.chains(file), key=lambda chain: chain.as_of)
    names = sorted({chain.underlying for chain in chains})
    if len(names) > 1:
        raise InputError(
            f"{file} has {len(names):,} underlyings. Pick one, as in --underlying {names[0]}.",
            "underlying",
        )
    if (futures, futures_expiry, last_session) != (None, None, None):
        chains = [_at_futures(chains, futures, futures_expiry, last_session)]
    results = []
    for chain in chains:
        results.append(imply_forwards(chain, settings=overrides, state=memory))
        memory = results[-1].state
    if out:
        _write(results, out)
    if state:
        save_forward_state(results[-1].state, state)
    if as_json:
        say_json(_summary(results[-1], chains[-1]))
    else:
        say(*_lines(results[-1], chains[-1], len(chains)))


def _at_futures(
    chains: list["Chain"], futures: float | None, expiry: str | None, last_session: Path | None
) -> "Chain":
    from volsmith.api.forwards import extended_hours_spot
    from volsmith.api.surface import load_surface

    settles = parse_time("--futures-expiry", expiry)
    if futures is None or settles is None or last_session is None:
        raise InputError("Pass all three of --futures, --futures-expiry and --last-session.")
    if len(chains) > 1:
        raise InputError("One futures price goes with one snapshot. Pick it with --as-of.", "as_of")
    chain, before = chains[0], load_surface(last_session).diagnostics.forwards
    if before.underlying != chain.underlying:
        raise InputError(f"{last_session} is {before.underlying}'s, not {chain.underlying}'s.")
    spot = extended_hours_spot(
        before, futures, settles, chain.as_of, rates=chain.rates, exchange=chain.exchange
    )
    note = f"The stated spot, {spot:g}, is derived from futures at {futures:g}."
    return replace(chain, spot=spot, notes=(*chain.notes, note))


def _write(results: list["ImpliedForwards"], path: Path) -> None:
    from volsmith.report.tables import write_table

    rows = [
        {"underlying": each.underlying, "as_of": each.as_of, "spot": each.curve.spot}
        | asdict(expiry)
        for each in results
        for expiry in each.expiries
    ]
    write_table({name: [row[name] for row in rows] for name in rows[0]}, path)


def _summary(result: "ImpliedForwards", chain: "Chain") -> dict[str, Any]:
    return {
        "underlying": result.underlying,
        "as_of": result.as_of,
        "method": result.method,
        "spot": result.curve.spot,
        "stated_spot": result.stated_spot,
        "spot_source": result.spot_source,
        "rate_source": result.rate_source,
        "dividend_unit": result.dividend_unit,
        "expiries": [asdict(expiry) for expiry in result.expiries],
        "dividends": [asdict(dividend) for dividend in result.dividends],
        "assumptions": (*chain.notes, *result.assumptions),
        "warnings": result.warnings,
    }


def _lines(result: "ImpliedForwards", chain: "Chain", snapshots: int) -> list[str]:
    from volsmith.market.exchanges import exchange

    zone, curve = exchange(chain.exchange).zone, result.curve
    price = "z.2f" if curve.spot >= 1000 else "z.3f" if curve.spot >= 10 else "z.4f"
    unit = price if result.dividend_unit == "cash" else "z.2%"
    rows = [
        [
            f"{each.settlement.astimezone(zone):%Y-%m-%d %H:%M}",
            *(figure(value, price) for value in (each.forward, each.forward_error)),
            f"{curve.rates.zero_rate(each.years):.2%}",
            *(
                figure(value, unit)
                for value in (each.dividend, each.dividend_bid, each.dividend_ask)
            ),
            figure(each.borrow, "z.2%"),
            str(each.pairs),
            each.source,
        ]
        for each in result.expiries
    ]
    place = f", last of {snapshots} snapshots" if snapshots > 1 else ""
    lines = [f"{title(chain)}{place}: spot {curve.spot:{price}} ({result.spot_source})", ""]
    lines += aligned([HEADINGS, *rows], "<>>>>>>>><")
    last = result.expiries[-1].settlement.date()
    paid = [
        [str(each.ex_date), f"{each.amount:.3f}", f"{each.error:.3f}", each.source]
        for each in result.dividends
        if each.ex_date <= last
    ]
    if paid and result.dividend_unit == "cash":
        lines += ["", *aligned([["ex-date", "amount", "error", "source"], *paid], "<>><")]
    notes = caveats((*chain.notes, *result.assumptions), result.warnings)
    return [*lines, "", *notes] if notes else lines
