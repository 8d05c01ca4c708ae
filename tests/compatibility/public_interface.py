"""Lists the public interface, one fact to a line. A later version may only add lines."""

import dataclasses
import enum
import inspect
import typing

import typer

import volsmith
from volsmith.calibration.pipeline import settings_sections
from volsmith.cli.main import application
from volsmith.readers.options import ReadKeywords
from volsmith.settings import field_types
from volsmith_services.runtime.settings import Settings

# These hold the library's inner layers, which are not promised.
INTERNAL_ATTRIBUTES = {"calibration", "contracts"}


def facts():
    found, seen = set(), set()
    for name in volsmith.__all__:
        value = getattr(volsmith, name)
        if not inspect.ismodule(value):
            found.add(f"volsmith.{name}")
            found.update(_python(name, value, seen))
    found.update(f"model {name}" for name in volsmith.MODEL_NAMES)
    for model in volsmith.MODEL_NAMES:
        for prefix, kind in settings_sections(model).items():
            for name, hint in field_types(kind).items():
                found.add(f"setting {prefix}.{name}")
                found.update(f"setting {prefix}.{name}={choice}" for choice in _choices(hint))
    program = typer.main.get_command(application())
    commands = {f"volsmith {name}": command for name, command in program.commands.items()}
    for name, command in {"volsmith": program, **commands}.items():
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("-")]
        found.update(f"command {name} {flag}".strip() for flag in ["", *flags])
    found.update(f"server setting {name}" for name in Settings.model_fields)
    return found


def _python(name, value, seen):
    """A function's parameters or a class's members, and the same for the types that they give."""
    if isinstance(value, type):
        if value not in seen:
            seen.add(value)
            yield from _members(value, seen)
    elif callable(value):
        yield from _parameters(name, value)
        yield from _given(_hints(value).get("return"), seen)


def _members(kind, seen):
    name = kind.__name__
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in kind)
        return
    if name in volsmith.__all__ and not issubclass(kind, Exception | volsmith.Surface):
        yield from _parameters(name, kind)
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    own = [
        each
        for base in kind.__mro__
        if base.__module__.startswith("volsmith")
        for each in vars(base)
    ]
    for member in {*fields, *own} - INTERNAL_ATTRIBUTES:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            value = getattr(kind, member, None)
            yield from _python(f"{name}.{member}", getattr(value, "fget", value), seen)
            yield from _given(_hints(kind).get(member), seen)


def _parameters(name, function):
    parameters = [
        each for each in inspect.signature(function).parameters.values() if each.name != "self"
    ]
    for position, each in enumerate(parameters):
        if each.kind is each.VAR_KEYWORD:
            packed = typing.get_args(_hints(function).get(each.name))
            keywords = packed[0].__annotations__ if packed else ()
            yield from (f"{name}({keyword}=)" for keyword in keywords)
        elif each.kind is not each.VAR_POSITIONAL:
            yield f"{name}({each.name}=)"
            if each.kind is each.POSITIONAL_OR_KEYWORD:
                yield f"{name}({each.name}=) is argument {position + 1}"
    required = [
        each.name
        for each in parameters
        if each.default is each.empty and each.kind < each.VAR_POSITIONAL
    ]
    required += [
        each.name
        for each in parameters
        if each.default is each.empty and each.kind is each.KEYWORD_ONLY
    ]
    yield f"{name} needs only ({', '.join(required)})"


def _given(hint, seen):
    if isinstance(hint, type) and hint.__module__.startswith("volsmith"):
        yield from _python(hint.__name__, hint, seen)
    for inner in typing.get_args(hint):
        yield from _given(inner, seen)


def _hints(value):
    try:
        return typing.get_type_hints(value, localns={"ReadKeywords": ReadKeywords})
    except NameError:  # It names a type from an optional package.
        return {}


def _choices(hint):
    return typing.get_args(hint) if typing.get_origin(hint) is typing.Literal else ()
