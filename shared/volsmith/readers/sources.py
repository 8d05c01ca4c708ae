"""A path to its bytes and its text: size limits, decompression and character sets."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from volsmith.errors import LimitError, ReadError

# Ten million rows of the widest vendor layout take about 3 GiB.
MAX_BYTES = 4 << 30
# Quotes compress 5 to 30 times. Anything may grow to the floor, and beyond it only by the ratio.
MAX_EXPANSION = 200
EXPANSION_FLOOR = 64 << 20
MAX_COMPRESSION_LAYERS = 2
MAX_WORKBOOK_CELLS = 60_000_000

_CHUNK = 1 << 22
_ZIP = b"PK\x03\x04"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load(path: Path) -> bytes:
    """A file's content, decompressed. A workbook stays a zip archive."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise LimitError(f"{path.name} is over the limit of {MAX_BYTES >> 30} GiB. Split it.")
        if path.is_char_device():
            raise ReadError(f"{path} is a device, not a file.")
        with path.open("rb") as stream:
            data = stream.read() if path.is_file() else _drain(stream, MAX_BYTES, path.name)
    except (OSError, ValueError) as error:
        if isinstance(error, LimitError):
            raise
        raise ReadError(f"Can't open {path}: {getattr(error, 'strerror', error)}.") from None
    limit = min(max(EXPANSION_FLOOR, MAX_EXPANSION * len(data)), MAX_BYTES)
    for _ in range(MAX_COMPRESSION_LAYERS + 1):
        try:
            inner = _open_compressed(data, path.name, limit)
            if inner is None:
                return data
            data = _drain(inner, limit, path.name)
        except LimitError:
            raise
        except (*_DAMAGE, zipfile.BadZipFile):
            raise ReadError(f"{path.name} is a damaged or encrypted archive.") from None
    raise LimitError(f"{path.name} is compressed more than {MAX_COMPRESSION_LAYERS} times over.")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, b"\xd0\xcf\x11\xe0"))


def _open_compressed(data: bytes, name: str, limit: int) -> IO[bytes] | io.BufferedIOBase | None:
    stream = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return bz2.BZ2File(stream)
    if data.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(stream)
    if data.startswith((b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!")):
        raise ReadError(f"Unpack {name} first. Only gzip, bzip2, xz and zip are read directly.")
    if not data.startswith(_ZIP):
        return None
    archive = zipfile.ZipFile(stream)
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise _too_large(name, limit)
    names = archive.namelist()
    if "[Content_Types].xml" in names:
        _check_sheet_sizes(archive, name)
        return None
    members = [n for n in names if not n.endswith("/") and not n.startswith(("__MACOSX", "."))]
    if len(members) != 1:
        raise ReadError(f"{name} holds {len(members)} files. Unpack it and pass one of them.")
    return archive.open(members[0])


def _check_sheet_sizes(book: zipfile.ZipFile, name: str) -> None:
    """A sheet is loaded as a full rectangle, however few of its cells are filled."""
    if "xl/workbook.bin" in book.namelist():
        raise ReadError(f"{name} is a binary workbook. Save it as xlsx.")
    cells = 0
    for member in book.namelist():
        content = book.read(member)
        if b"sheetData" not in content:
            continue
        letters = set(re.findall(rb"r=[\"']([A-Za-z]{2,9})\d", content))
        width = max(
            (26 ** (len(each) - 1) * (each.upper()[0] - 63) for each in letters), default=26
        )
        rows = set(re.findall(rb"r=[\"'][A-Za-z]*(\d{4,12})", content))
        cells += width * max(map(int, rows), default=1000)
    if cells > MAX_WORKBOOK_CELLS:
        raise LimitError(f"The sheets of {name} span more than {MAX_WORKBOOK_CELLS:,} cells.")


def _drain(stream: IO[bytes] | io.BufferedIOBase, limit: int, name: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        if content.tell() + len(chunk) > limit:
            raise _too_large(name, limit)
        content.write(chunk)
    return content.getvalue()


def _too_large(name: str, limit: int) -> LimitError:
    return LimitError(
        f"{name} unpacks to more than {limit >> 20:,} MiB, the limit for a file of its size."
    )


def to_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str]:
    """Text as UTF-8 with no byte-order mark, and the name of the encoding that it had."""
    if encoding is None:
        encoding = _unicode_encoding(data)
        if encoding == "utf-8":
            return data.removeprefix(codecs.BOM_UTF8), encoding
        encoding = encoding or _code_page(data)
    try:
        return data.decode(encoding, "replace").lstrip("\ufeff").encode(), encoding
    except (LookupError, UnicodeError):
        raise ReadError(f"Can't read {name} in the encoding {encoding!r}.") from None


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside most Latin letters.
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if 4 * head[offset::2].count(0) > len(head):
            return encoding
    if data.isascii():
        return "utf-8"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _CHUNK):
            decoder.decode(data[start : start + _CHUNK], start + _CHUNK >= len(data))
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(data: bytes) -> str:
    """The legacy code page, told from the words that matter: those of a date or a header."""
    head = data[:4096]
    for encoding, words in (
        ("gb18030", ("年", "行权", "日期")),
        ("cp932", ("年", "権利", "限月")),
        ("cp950", ("年", "履約")),
        ("cp949", ("년", "행사")),
        ("cp1251", (" г.", " р.", "бря", "аря", "Страйк")),
        ("cp1250", ("źdz", "říj", "ěte", "řez", "červ", "září")),
        ("cp1254", ("ğust", "Şub", "asım", "ayıs", "ralık")),
    ):
        if any(word.encode(encoding) in head for word in words):
            return encoding
    return "cp1252"
