"""Columns, instants, dates and names, as single protobuf fields hold them."""

import functools
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
from google.protobuf.descriptor import EnumDescriptor, FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp
from numpy.typing import ArrayLike, NDArray

from volsmith.errors import InputError, LimitError
from volsmith.market.time import INSTANT, aware

INSTANTS_SUFFIX = "_unix_seconds"
# NumPy pads every row of a text column to the longest.
_MAX_TEXT_IN_COLUMN = 128
_LENGTH_DELIMITED = 2
# The types whose packed wire form is an array's own bytes. Our enums are under 128, so one byte.
_PACKED: dict[int, np.dtype[Any]] = {
    FieldDescriptor.TYPE_DOUBLE: np.dtype("<f8"),
    FieldDescriptor.TYPE_SFIXED64: np.dtype("<i8"),
    FieldDescriptor.TYPE_BOOL: np.dtype(np.bool_),
    FieldDescriptor.TYPE_ENUM: np.dtype(np.uint8),
}


def set_columns(message: Message, **columns: ArrayLike) -> None:
    """Fills empty repeated fields. Merging bytes is a hundred times as fast as extending them."""
    for name, values in columns.items():
        field, array = message.DESCRIPTOR.fields_by_name[name], np.asarray(values)
        if array.ndim != 1:
            raise TypeError(f"{field.full_name} holds one dimension, not {array.ndim}")
        if field.type in _PACKED:
            payload = array.astype(_PACKED[field.type], copy=False).tobytes()
            message.MergeFromString(framed(field.number, payload))
        else:
            getattr(message, name).extend(array.tolist())


def column(message: Message, name: str) -> NDArray[Any]:
    """A repeated field as an array."""
    field, values = message.DESCRIPTOR.fields_by_name[name], getattr(message, name)
    if field.type == FieldDescriptor.TYPE_STRING:
        texts = list(values)
        if max(map(len, texts), default=0) > _MAX_TEXT_IN_COLUMN:
            raise LimitError(f"Each {name} has at most {_MAX_TEXT_IN_COLUMN} characters.", name)
        return np.array(texts, dtype=np.str_)
    array = np.asarray(values)
    if field.enum_type and not np.isin(array, list(field.enum_type.values_by_number)).all():
        raise InputError(f"{name} holds a number that is no {field.enum_type.name}.", name)
    array = array.astype(_PACKED.get(field.type, np.int64), copy=False)
    is_instants = field.type == FieldDescriptor.TYPE_SFIXED64 and name.endswith(INSTANTS_SUFFIX)
    return array.view(INSTANT) if is_instants else array


def framed(number: int, payload: bytes) -> bytes:
    """The wire form of field `number`, given that of its message or packed values."""
    return b"".join((_varint(number << 3 | _LENGTH_DELIMITED), _varint(len(payload)), payload))


def instant_of(stamp: Timestamp, name: str) -> datetime:
    try:
        return aware(name, stamp.ToDatetime(UTC))
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{name} is not a valid time.", name) from None


def date_of(text: str, name: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{name} must be a date like 2025-12-19, not {text!r}.", name) from None
    aware(name, datetime(day.year, 1, 1, tzinfo=UTC))
    return day


def enum_number(enum: EnumDescriptor, name: str, field: str) -> Any:
    """The number of a library name, such as "full-hybrid" in DividendModel."""
    for number, known in _names(enum).items():
        if known == name:
            return number
    raise InputError(
        f"{field} must be one of {', '.join(_names(enum).values())}, not {name!r}.", field
    )


def enum_name(enum: EnumDescriptor, number: int, field: str) -> str | None:
    """The inverse of `enum_number`. UNSPECIFIED gives None."""
    if number and number not in _names(enum):
        raise InputError(f"{field} is {number}, which is no {enum.name}.", field)
    return _names(enum).get(number)


@functools.cache
def _names(enum: EnumDescriptor) -> dict[int, str]:
    prefix = enum.values_by_number[0].name.removesuffix("UNSPECIFIED")
    return {
        value.number: value.name.removeprefix(prefix).lower().replace("_", "-")
        for value in enum.values
        if value.number
    }


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    digits.append(number)
    return bytes(digits)
