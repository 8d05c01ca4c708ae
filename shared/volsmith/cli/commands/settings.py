"""`volsmith settings`: what `--set` can change."""

import dataclasses
import typing

from volsmith.cli.options import ModelOption
from volsmith.cli.terminal import aligned, say
from volsmith.settings import as_text, field_types


def command(model: ModelOption = "spline") -> None:
    """List the settings of a fit, with their defaults."""
    from volsmith.calibration.pipeline import settings_sections

    rows = [("Setting", "Default", "Choices")]
    for prefix, kind in settings_sections(model).items():
        for name, default in dataclasses.asdict(kind()).items():
            hint = field_types(kind)[name]
            choices = typing.get_args(hint) if typing.get_origin(hint) is typing.Literal else ()
            rows.append((f"{prefix}.{name}", as_text(default), ", ".join(map(str, choices))))
    say(*aligned(rows, "<"))
