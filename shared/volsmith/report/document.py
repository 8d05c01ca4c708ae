"""The shell of every page: its style, its script and the plotting library, with no network."""

import functools
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from volsmith.report.markup import Markup, join, tag

_LIBRARY_FILE = "plotly.min.js"
# Plotly compiles its 3-D shaders' code at run time, and so needs eval.
_POLICY = (
    "default-src 'none'; script-src 'self' file: 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'unsafe-inline'; img-src data: blob:"
)


def document(
    title: str,
    subtitle: str,
    sections: Sequence[Markup],
    *,
    is_simulated: bool,
    library: str | None,
) -> str:
    """A whole page. `library` is the relative path of a shared Plotly, or None to embed it."""
    badge = tag("span", "Simulated market", class_="badge") if is_simulated else ""
    links = (
        tag("a", Markup(name), href=f"#{anchor}")
        for each in sections
        for anchor, name in re.findall(r'^<section id="([\w-]+)"><h2>([^<]+)', each)
    )
    head = tag(
        "head",
        Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Markup(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        Markup('<link rel="icon" href="data:,">'),
        tag("title", f"{title}{' (simulated)' * is_simulated} · {subtitle}"),
        tag("style", _asset("volsmith.report", "page.css")),
    )
    body = tag(
        "body",
        tag("header", tag("h1", title, badge), tag("p", subtitle)),
        tag("nav", *links),
        tag("main", *sections),
        tag("footer", "Made by Volsmith. Drag a plot to zoom, and double-click it to go back."),
        tag("script", src=quote(library)) if library else tag("script", _plotly()),
        tag("script", _asset("volsmith.report", "page.js")),
    )
    return str(join([Markup("<!doctype html>"), tag("html", head, body, lang="en")]))


def write_library(folder: Path) -> str:
    """Writes Plotly once for all the pages in `folder`, and gives the `library` to pass them."""
    (folder / _LIBRARY_FILE).write_text(_plotly(), encoding="utf-8")
    return _LIBRARY_FILE


def _plotly() -> Markup:
    return _asset("plotly", f"package_data/{_LIBRARY_FILE}")


@functools.cache
def _asset(package: str, name: str) -> Markup:
    return Markup(files(package).joinpath(name).read_text(encoding="utf-8"))
