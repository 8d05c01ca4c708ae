"""The library's frozen dataclasses to their protobuf messages and back, exactly.

A dataclass maps to the message of the same name, field for field by name. A column of instants
takes the suffix `_unix_seconds`, a date is text, a `Literal` is an enum and None is absence.
A field that is typed by a protocol maps to a message with one `oneof`, of a message for each model.
"""

import dataclasses
import functools
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from datetime import date, datetime
from typing import Any, NamedTuple, TypeVar

import numpy as np
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message

from volsmith.calibration import registry
from volsmith.errors import InputError, LimitError
from volsmith.surface.sliced import SlicedSurface
from volsmith.wire import fields

Value = TypeVar("Value")
Filled = TypeVar("Filled", bound=Message)

# Far more expiries, dividends or notes than any real surface has.
MAX_ITEMS = 10_000
_ABSENT = object()


class Link(NamedTuple):
    """One field of a dataclass, and how it goes into and comes out of its message."""

    name: str
    field: FieldDescriptor
    write: Callable[[Any, Any], object]
    read: Callable[[Any], Any]
    is_optional: bool
    has_default: bool


def encode(value: object, message: Filled) -> Filled:
    """Fills an empty message, and gives it back."""
    message.SetInParent()
    kind: Any = type(value)
    for link in links(kind, message.DESCRIPTOR):
        if (item := getattr(value, link.name)) is not None:
            link.write(message, item)
    return message


def decode(kind: type[Value], message: Message, path: str = "") -> Value:
    """The value of an untrusted message. An error's field is its path, starting from `path`."""
    with np.errstate(all="ignore"):
        value: Value = _at(path, _decode, kind, message)
    return value


def decode_fields(kind: type, message: Message) -> dict[str, Any]:
    """The arguments that would construct `kind`."""
    values = {}
    for link in links(kind, message.DESCRIPTOR):
        field = link.field
        is_absent = field.has_presence and not message.HasField(field.name)
        item = _ABSENT if is_absent else link.read(message)
        if item is not _ABSENT:
            values[link.name] = item
        elif link.is_optional:
            values[link.name] = None
        elif not link.has_default:
            raise InputError(f"{message.DESCRIPTOR.name} needs its {field.name}.", field.name)
    return values


@functools.cache
def links(kind: Any, descriptor: Descriptor) -> tuple[Link, ...]:
    hints = typing.get_type_hints(kind)
    return tuple(
        _link(member, hints[member.name], descriptor)
        for member in dataclasses.fields(kind)
        if member.init
    )


def shapes() -> Iterator[type]:
    """Each class that a protocol's field can hold. A model is imported only when it is reached."""
    yield SlicedSurface
    for name in registry.MODEL_NAMES:
        yield registry.model(name).shape


def _decode(kind: Any, message: Message) -> Any:
    if not dataclasses.is_dataclass(kind):
        chosen = message.WhichOneof(message.DESCRIPTOR.oneofs[0].name)
        if chosen is None:
            raise InputError(f"{message.DESCRIPTOR.name} holds no model that this version knows.")
        inner = getattr(message, chosen)
        return _at(chosen, _decode, _shape(inner.DESCRIPTOR.name), inner)
    assert isinstance(kind, type)
    values = decode_fields(kind, message)
    try:
        return kind(**values)
    except InputError:
        raise
    except (ValueError, LookupError, ArithmeticError) as error:
        raise InputError(f"{kind.__name__} is not valid: {error}.") from None


def _at(step: str, read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except InputError as error:
        error.field = ".".join(filter(None, (step, error.field)))
        raise


def _encode_member(value: object, message: Message) -> Message:
    name = type(value).__name__
    if message.DESCRIPTOR.name == name:
        return encode(value, message)
    for field in message.DESCRIPTOR.fields if message.DESCRIPTOR.oneofs else ():
        if field.message_type and field.message_type.name == name:
            encode(value, getattr(message, field.name))
            return message
    raise InputError(f"A {name} can't be saved or sent as a {message.DESCRIPTOR.name}.")


@functools.cache
def _shape(name: str) -> type:
    return next(shape for shape in shapes() if shape.__name__ == name)


def _link(member: "dataclasses.Field[Any]", hint: Any, descriptor: Descriptor) -> Link:
    known = descriptor.fields_by_name
    field = known.get(member.name) or known.get(member.name + fields.INSTANTS_SUFFIX)
    if field is None:
        raise TypeError(f"{descriptor.full_name} has no field for {member.name}")
    is_optional = typing.get_origin(hint) in (types.UnionType, typing.Union)
    if is_optional:
        (hint,) = (choice for choice in typing.get_args(hint) if choice is not types.NoneType)
    has_default = (member.default, member.default_factory) != (dataclasses.MISSING,) * 2
    write, read = (_repeated if field.is_repeated else _single)(hint, field)
    return Link(member.name, field, write, read, is_optional, has_default)


_Codec = tuple[Callable[[Any, Any], object], Callable[[Any], Any]]


def _single(hint: Any, field: FieldDescriptor) -> _Codec:
    name, enum = field.name, field.enum_type
    if hint is datetime:
        return (
            lambda message, value: getattr(message, name).FromDatetime(value),
            lambda message: fields.instant_of(getattr(message, name), name),
        )
    if hint is date:
        return (
            lambda message, value: setattr(message, name, value.isoformat()),
            lambda message: fields.date_of(getattr(message, name), name),
        )
    if enum:
        return (
            lambda message, value: setattr(message, name, fields.enum_number(enum, value, name)),
            lambda message: fields.enum_name(enum, getattr(message, name), name) or _ABSENT,
        )
    if field.message_type:
        return (
            lambda message, value: _encode_member(value, getattr(message, name)),
            lambda message: _at(name, _decode, hint, getattr(message, name)),
        )
    plain = _text if hint is str else hint
    return (
        lambda message, value: setattr(message, name, plain(value)),
        lambda message: getattr(message, name),
    )


def _repeated(hint: Any, field: FieldDescriptor) -> _Codec:
    name, origin = field.name, typing.get_origin(hint)

    def items(message: Message) -> Any:
        found = getattr(message, name)
        if len(found) > MAX_ITEMS:
            raise LimitError(f"{name} holds at most {MAX_ITEMS:,} items.", name)
        return found

    if origin is Mapping:
        return (
            lambda message, value: getattr(message, name).update(value),
            lambda message: dict(sorted(items(message).items())),
        )
    if origin is not tuple:
        return (
            lambda message, value: fields.set_columns(message, **{name: value}),
            lambda message: fields.column(message, name),
        )
    member = typing.get_args(hint)[0]
    if not field.message_type:
        plain = _text if member is str else member
        return (
            lambda message, value: getattr(message, name).extend(map(plain, value)),
            lambda message: tuple(items(message)),
        )
    return (
        lambda message, value: [
            _encode_member(item, getattr(message, name).add()) for item in value
        ],
        lambda message: tuple(
            _at(f"{name}[{index}]", _decode, member, item)
            for index, item in enumerate(items(message))
        ),
    )


def _text(value: str) -> str:
    """A note may quote a file name that is not valid Unicode, which protobuf would refuse."""
    return value.encode(errors="replace").decode()
