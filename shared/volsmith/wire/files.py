"""Saved surfaces and Kalman states: protobuf messages, as JSON where the name ends in .json."""

import contextlib
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from google.protobuf import json_format
from google.protobuf.message import DecodeError, Message

from volsmith.calibration.result import Calibration
from volsmith.errors import InputError, LimitError, ReadError
from volsmith.forwards.results import ForwardState
from volsmith.v1 import forwards_pb2, surface_pb2
from volsmith.wire import calibrations
from volsmith.wire.mapping import decode, encode

# Room for the diagnostics of the largest chain.
MAX_FILE_BYTES = 256 * 2**20
_JSON_MARK = re.compile(rb'"format_?[vV]ersion"')
# The tag of `format_version`, its value, and the tag of `surface`.
_BINARY_MARK = re.compile(rb"\x08.\x12", re.DOTALL)

File = str | os.PathLike[str]
Parsed = TypeVar("Parsed", bound=Message)


def save(calibration: Calibration, path: File) -> None:
    _write(calibrations.encode_calibration(calibration), _path(path))


def load(path: File) -> Calibration:
    with _reading(_path(path), "a saved surface"):
        return calibrations.decode_calibration(_read(surface_pb2.Calibration(), Path(path)), "")


def is_saved_surface(path: File) -> bool:
    """Tells a saved surface, even a damaged one, from a file of quotes."""
    with _reading(path, "a file"), Path(path).open("rb") as file:
        if _is_json(Path(path)):
            return _JSON_MARK.search(file.read(MAX_FILE_BYTES)) is not None
        return _BINARY_MARK.match(file.read(3)) is not None


def save_state(state: ForwardState, path: File) -> None:
    message = forwards_pb2.ForwardState(format_version=calibrations.FORMAT_VERSION)
    _write(encode(state, message), _path(path))


def load_state(path: File) -> ForwardState:
    with _reading(_path(path), "a saved forward state"):
        message = _read(forwards_pb2.ForwardState(), Path(path))
        calibrations.check_format(message.format_version, "")
        return decode(ForwardState, message)


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}.", "path")
    return Path(path)


def _is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _write(message: Message, path: Path) -> None:
    """Through a second name, so that an interrupted save never leaves half a file."""
    if _is_json(path):
        text = json_format.MessageToJson(message, preserving_proto_field_name=True, indent=None)
        content = text.encode()
    else:
        content = message.SerializeToString(deterministic=True)
    if len(content) > MAX_FILE_BYTES:
        raise LimitError(f"{path} would be over {MAX_FILE_BYTES >> 20} MB. Save it as binary.")
    target = path.resolve()
    partial = target.parent / f".{secrets.token_hex(8)}.partial"
    try:
        if target.exists() and not target.is_file():  # A device or a pipe must not be replaced.
            target.write_bytes(content)
        else:
            partial.write_bytes(content)
            partial.replace(target)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise InputError(f"{path} can't be written: {error.strerror}.", "path") from None


def _read(message: Parsed, path: Path) -> Parsed:
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise LimitError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MB.", "path")
    if _is_json(path):
        json_format.Parse(content, message, ignore_unknown_fields=True)
    else:
        message.ParseFromString(content)
    return message


@contextlib.contextmanager
def _reading(path: File, wanted: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ReadError(f"{path} can't be read: {error.strerror}.") from None
    except LimitError:
        raise
    except InputError as error:
        where = f" (at {error.field})" if error.field else ""
        raise ReadError(f"{path} can't be loaded as {wanted}{where}. {error}") from None
    except (DecodeError, json_format.ParseError, UnicodeError, RecursionError):
        raise ReadError(f"{path} is not {wanted}, or is damaged.") from None
