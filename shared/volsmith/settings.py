"""Settings by name.

Each stage and each model keeps its settings in a frozen dataclass. Users change them through one
mapping with dotted names, such as `{"mixture.components": 5}`, which reads the same in Python, on
the command line and over gRPC.
"""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias, TypeVar

from volsmith.errors import InputError

Overrides: TypeAlias = Mapping[str, object]
Section = TypeVar("Section")

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def section(kind: type[Section], prefix: str, overrides: Overrides | None) -> Section:
    """The defaults of `kind`, changed by the overrides named `prefix.field`."""
    changes = {}
    for name, value in (overrides or {}).items():
        head, _, field = name.partition(".")
        if head != prefix:
            continue
        hints = field_types(typing.cast(Any, kind))
        if field not in hints:
            raise InputError(
                f"There is no setting {name!r}. The {prefix} settings are {', '.join(hints)}.",
                "settings",
            )
        changes[field] = _convert(name, as_text(value), hints[field])
    return kind(**changes)


def refuse_unknown_sections(overrides: Overrides | None, prefixes: Iterable[str]) -> None:
    known = list(prefixes)
    for name in overrides or {}:
        if not isinstance(name, str) or name.partition(".")[0] not in known:
            starts = ", ".join(f"{prefix}." for prefix in known)
            raise InputError(
                f"The setting {name!r} does not apply here. Names start with one of: {starts}",
                "settings",
            )


def require_within(name: str, value: float, lowest: float, highest: float = math.inf) -> None:
    """The range check for a settings class's `__post_init__`."""
    if not lowest <= value <= highest:
        raise InputError(
            f"The setting {name} must be from {lowest:g} to {highest:g}, not {value:g}.", "settings"
        )


def as_text(value: object) -> str:
    """A setting's value as it is typed on the command line and sent over gRPC."""
    if isinstance(value, tuple | list):
        return ",".join(as_text(item) for item in value)
    return str(value).strip()


@functools.cache
def field_types(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def _convert(name: str, text: str, hint: Any) -> object:
    origin, choices = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if text.lower() == "none" else _convert(name, text, choices[0])
    if origin is tuple:
        return tuple(_convert(name, item.strip(), choices[0]) for item in text.split(","))
    try:
        if origin is Literal:
            return {str(choice): choice for choice in choices}[text]
        value = _BOOLEANS[text.lower()] if hint is bool else hint(text)
        if value == value:  # Not NaN.
            return value
    except (KeyError, ValueError):
        pass
    wanted = {bool: "true or false", int: "a whole number", float: "a number"}.get(hint)
    wanted = wanted or "one of " + ", ".join(map(str, choices))
    raise InputError(f"The setting {name} must be {wanted}, not {text!r}.", "settings")
