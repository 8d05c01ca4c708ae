"""Printing to a terminal."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from datetime import date
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from volsmith.market.chain import Chain
    from volsmith.surface.vol_surface import VolSurface


def say(*lines: str) -> None:
    """Prints lines with their control characters replaced, since users' text is in them."""
    for line in lines:
        print(printable(line))


def complain(text: str, label: str = "error") -> None:
    print(f"{label}: {printable(text)}", file=sys.stderr)


def title(subject: "Chain | VolSurface") -> str:
    """Whose quotes they are and when, on the exchange's own clock."""
    from volsmith.market.exchanges import exchange

    local = subject.as_of.astimezone(exchange(subject.exchange).zone)
    simulated = " (simulated)" if subject.is_simulated else ""
    return f"{subject.underlying}{simulated} at {local:%Y-%m-%d %H:%M %Z}"


def caveats(assumptions: Iterable[str], warnings: Iterable[str]) -> list[str]:
    return [f"Assumed: {text}" for text in assumptions] + [f"Warning: {text}" for text in warnings]


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def aligned(rows: Iterable[Sequence[str]], sides: str) -> list[str]:
    """Rows of cells as lines. `sides` has "<" or ">" for each column; its last one repeats."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    specs = [f"{sides[min(i, len(sides) - 1)]}{width}" for i, width in enumerate(widths)]
    return ["  ".join(map(format, row, specs)).rstrip() for row in rows]


def figure(value: float | None, spec: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, spec)


def say_json(value: object) -> None:
    """Prints strict JSON: dates as ISO 8601, and null for a number that is not finite."""
    print(json.dumps(_plain(value), indent=2))


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value
