"""HTML in which text stays text: every plain string is escaped, and only `Markup` is not."""

import base64
import html
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal

import numpy as np

from volsmith.market.exchanges import exchange
from volsmith.report.figure import Spec

Tone = Literal["good", "fair", "poor", "plain"]

MISSING = "–"


class Markup(str):
    """HTML that this package made. Joining or formatting it gives a plain string again."""

    __slots__ = ()


def join(children: Iterable[str]) -> Markup:
    return Markup("".join(c if isinstance(c, Markup) else html.escape(c) for c in children))


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """An element. `class_` and `data_x` are the attributes `class` and `data-x`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{pairs}>{join(children)}</{name}>")


def section(title: str, *children: str) -> Markup:
    return tag("section", tag("h2", title), *children, id=title.lower().replace(" ", "-"))


def note(text: str) -> Markup:
    return tag("p", text, class_="note")


def columns(*children: str, kind: str = "even") -> Markup:
    return tag("div", *children, class_=f"columns {kind}")


def plot(title: str, figure: Spec, caption: str = "") -> Markup:
    """A figure, which the page's script draws when it comes into view."""
    text = json.dumps(figure, default=_packed, separators=(",", ":"), allow_nan=False)
    spec = tag("script", Markup(text.replace("<", "\\u003c")), type="application/json")
    canvas = tag("div", spec, class_="plot", style=f"height:{figure['layout']['height']}px")
    return tag("figure", tag("h3", title), canvas, tag("figcaption", caption))


def switcher(
    label: str, views: Sequence[tuple[str, str]], *controls: str, first: int = 0
) -> Markup:
    """Named views, one shown at a time."""
    menu = tag("select", *(tag("option", name) for name, _ in views), data_first=first)
    steps = (
        tag("button", arrow, data_step=step, aria_label=name)
        for arrow, step, name in (("‹", -1, "Previous"), ("›", 1, "Next"))
    )
    bar = tag("div", tag("label", label, menu), *steps, *controls, class_="controls")
    templates = (tag("template", view) for _, view in views)
    return tag("div", bar, tag("div", class_="view"), *templates, class_="switcher")


def by_surface(views: Sequence[tuple[str, str]], *controls: str) -> Markup:
    """A view for each overlaid surface, with no menu if there is only one."""
    if len(views) > 1:
        return switcher("Surface", views, *controls)
    return join([tag("div", *controls, class_="controls"), views[0][1]])


def choice(label: str, name: str, options: Mapping[str, str]) -> Markup:
    """A menu that sets one of the script's ways of drawing."""
    entries = (tag("option", text, value=value) for value, text in options.items())
    return tag("label", label, tag("select", *entries, data_choice=name))


def table(cells: Mapping[str, Sequence[str]], text: Iterable[str] = ()) -> Markup:
    """A sortable table by columns. Those named in `text` are set left, and numbers right."""
    styles = [{"class_": "text"} if name in text else {} for name in cells]
    head = tag("tr", *(tag("th", name, **style) for name, style in zip(cells, styles, strict=True)))
    rows = (
        tag("tr", *(tag("td", cell, **style) for cell, style in zip(row, styles, strict=True)))
        for row in zip(*cells.values(), strict=True)
    )
    return tag("div", tag("table", tag("thead", head), tag("tbody", *rows)), class_="scroll")


def folded(summary: str, *children: str) -> Markup:
    return tag("details", tag("summary", summary), *children)


def tile(name: str, value: str, detail: str, tone: Tone = "plain") -> Markup:
    return tag(
        "div", tag("span", name), tag("b", value), tag("span", detail), class_=f"tile {tone}"
    )


def tiles(*children: str) -> Markup:
    return tag("div", *children, class_="tiles")


def number(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else MISSING


def formatted(values: Iterable[float], style: str) -> list[str]:
    return [number(value, style) for value in values]


def local_time(instant: datetime, exchange_code: str, style: str = "%Y-%m-%d %H:%M") -> str:
    return instant.astimezone(exchange(exchange_code).zone).strftime(style)


def _packed(value: Any) -> Any:
    """Numbers as base-64 singles, which are a third the size of decimals and can be NaN."""
    array = np.asarray(value)
    if array.dtype.kind != "f" or not array.ndim:
        return array.tolist()
    singles = np.where(np.abs(array) < np.finfo(np.float32).max, array, np.nan).astype("<f4")
    return {"singles": base64.b64encode(singles.tobytes()).decode(), "shape": array.shape}
