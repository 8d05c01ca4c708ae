"""`volsmith inspect`: how a quote file was understood."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from volsmith.cli.chain_options import ChainOptions, QuoteFile, with_chain_options
from volsmith.cli.terminal import aligned, say, say_json

if TYPE_CHECKING:
    from volsmith.market.chain import Chain
    from volsmith.readers.chains import Reading

CHAINS_SHOWN = 20


@with_chain_options
def command(
    file: QuoteFile,
    options: ChainOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every chain.")] = False,
) -> None:
    """Show how a quote file is read: its columns, its chains, and what was assumed or set aside."""
    reading = options.read(file)
    if as_json:
        say_json(_summary(reading))
    else:
        say(*_lines(reading))


def _summary(reading: "Reading") -> dict[str, Any]:
    return {
        "file": reading.name,
        "form": reading.form,
        "layout": reading.layout,
        "columns": [
            {"name": name, "meaning": meaning or None} for name, meaning in reading.columns
        ],
        "quotes": reading.quotes,
        "set_aside": reading.set_aside,
        "chains": [_facts(chain) | {"notes": chain.notes} for chain in reading.chains],
    }


def _facts(chain: "Chain") -> dict[str, Any]:
    from volsmith.market.exchanges import exchange

    return {
        "underlying": chain.underlying,
        "as_of": chain.as_of.astimezone(exchange(chain.exchange).zone).isoformat(),
        "exchange": chain.exchange,
        "kind": chain.kind,
        "exercise": chain.exercise,
        "spot": chain.spot,
        "expiries": len(set(chain.settlement.tolist())),
        "contracts": len(chain),
        "two_sided": int(((chain.bid > 0) & (chain.ask >= chain.bid)).sum()),
    }


def _lines(reading: "Reading") -> list[str]:
    chains = reading.chains
    kept = sum(map(len, chains))
    lines = [f"{reading.name}: {reading.form}; {reading.layout}", "", "Columns"]
    lines += _indented([[name, meaning] for name, meaning in reading.columns if meaning])
    if unused := [name for name, meaning in reading.columns if name and not meaning]:
        lines.append(f"  Not used: {', '.join(unused)}")
    lines += ["", f"Quotes: {reading.quotes:,} in the file, {kept:,} read"]
    lines += [f"  {count:,} set aside: {reason}" for reason, count in reading.set_aside.items()]
    if others := reading.quotes - kept - sum(reading.set_aside.values()):
        lines.append(f"  {others:,} belong to other underlyings or snapshots")
    facts = [_facts(chain) for chain in chains[:CHAINS_SHOWN]]
    rows = [[_cell(value) for value in each.values()] for each in facts]
    lines += ["", f"Chains: {len(chains):,}", *_indented([list(facts[0]), *rows])]
    if len(chains) > CHAINS_SHOWN:
        lines.append(f"  and {len(chains) - CHAINS_SHOWN:,} more, which --json lists")
    shared = set.intersection(*(set(chain.notes) for chain in chains))
    notes = [note for note in chains[0].notes if note in shared]
    for chain, each in zip(chains, facts, strict=False):
        label = f"{chain.underlying} {each['as_of']}"
        notes += [f"{label}: {note}" for note in chain.notes if note not in shared]
    return [*lines, "", "Notes", *(f"  {note}" for note in notes)] if notes else lines


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)


def _indented(rows: list[list[str]]) -> list[str]:
    return [f"  {line}" for line in aligned(rows, "<")]
