"""Get a file's bytes, unpack them, and find the encoding of their text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

import charset_normalizer

from sksubmod._command.formats import DASK_ADVICE, STANDARD_STREAM, Mistake
from sksubmod._command.reading.source import Request
from sksubmod._utils.memory import require_memory

_BLOCK_BYTES = 2**16
_SAMPLE_BYTES = 2**20
_MIN_MEMORY_PER_BYTE = 4  # the file itself, its cells as text, and the typed table

_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
# UTF-32's little-endian mark starts with UTF-16's, so it must be tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Text:
    """Text that is kept as bytes, which take up to four times less memory than a `str`."""

    data: bytes
    encoding: str
    byte_order_mark: bytes = b""

    def lines(self) -> io.TextIOWrapper:
        """Return a stream of the lines, each with its own line end."""
        stream = io.BytesIO(self.data)
        stream.seek(len(self.byte_order_mark))
        return io.TextIOWrapper(stream, self.encoding, newline="")


def require_room(name: str, n_bytes: int) -> None:
    """Refuse a table that is stored in so many bytes, if it cannot be held."""
    try:
        require_memory(_MIN_MEMORY_PER_BYTE * n_bytes, f"Reading {name}", DASK_ADVICE)
    except MemoryError as error:
        raise Mistake(str(error)) from error


def read_bytes(path: str, request: Request) -> bytes:
    """Return the content of a file or of standard input, unpacked if it is compressed."""
    try:
        if path == STANDARD_STREAM:
            data = _read_stream(sys.stdin.buffer, request.name)
        else:
            require_room(request.name, os.path.getsize(path))
            with open(path, "rb") as file:
                is_regular = os.path.isfile(path)
                data = file.read() if is_regular else _read_stream(file, request.name)
    except OSError as error:
        raise Mistake(f"Cannot read {request.name}: {error.strerror}.") from error

    for compression, (signature, unpack) in _COMPRESSIONS.items():
        if re.match(signature, data):
            request.facts.append(compression)
            try:
                return _read_stream(unpack(io.BytesIO(data)), request.name)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise Mistake(f"{request.name} is cut short or damaged: {error}.") from error
    return data


def _read_stream(stream: IO[bytes], name: str) -> bytes:
    """Read in blocks, so that a stream of unknown size is refused before it fills the memory."""
    content = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        content.write(block)
        require_room(name, content.tell())
    return content.getvalue()


def decode(data: bytes, request: Request) -> Text:
    """Return the bytes with an encoding in which all of them can be read."""
    mark = next((mark for mark in _BYTE_ORDER_MARKS if data.startswith(mark)), b"")
    named = _BYTE_ORDER_MARKS.get(mark) or request.hints.encoding or _unmarked_utf_16(data)
    encoding = named or "utf-8"
    if codecs.lookup(encoding).name == "utf-8-sig":
        encoding = "utf-8"

    position = _first_bad_byte(data, encoding)
    if position is not None and not named:
        encoding = _guess(data, position, request)
        position = _first_bad_byte(data, encoding)
    if position is not None:
        line = data.count(b"\n", 0, position) + 1
        raise Mistake(
            f"Line {line:,} of {request.name} is not valid {encoding}. Name the file's encoding, "
            f"as in {request.hints.flag('encoding')} latin-1, or save it again as UTF-8."
        )

    request.facts.append(encoding.upper().replace("CP125", "Windows-125"))
    return Text(data, encoding, mark)


def _first_bad_byte(data: bytes, encoding: str) -> int | None:
    """Return about where the encoding fails, or None if it does not."""
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(data), _BLOCK_BYTES):
        end = start + _BLOCK_BYTES
        try:
            decoder.decode(data[start:end], final=end >= len(data))
        except UnicodeError as error:
            return start + getattr(error, "start", 0)
    return None


def _unmarked_utf_16(data: bytes) -> str | None:
    """Return the kind of UTF-16, in which digits and separators have a zero in every other byte."""
    head = data[:4096]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if odd_zeros > len(head) / 20 + 10 * even_zeros:
        return "utf-16-le"
    if even_zeros > len(head) / 20 + 10 * odd_zeros:
        return "utf-16-be"
    return None


def _guess(data: bytes, position: int, request: Request) -> str:
    """Return the likeliest encoding of bytes that stop being UTF-8 at this position."""
    # Other encodings seldom form UTF-8's sequences by chance, so this is UTF-8 with a flaw.
    start = data.rfind(b"\n", 0, max(0, position - _SAMPLE_BYTES // 2)) + 1
    sample = data[start : start + _SAMPLE_BYTES]
    beyond_ascii = re.findall(r"[^\x00-\x7f]", sample.decode("utf-8", "replace"))
    if beyond_ascii.count("\ufffd") <= len(beyond_ascii) / 2:
        return "utf-8"

    # Western words have an accent here and there, where other scripts have whole runs of high
    # bytes. Statistics cannot tell the Latin code pages apart on so few letters.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    is_latin = sum(map(len, runs)) < 1.5 * len(runs)
    if is_latin and _first_bad_byte(data, "cp1252") is None:
        return "cp1252"

    whole_lines = sample.rpartition(b"\n")[0] or sample
    best = charset_normalizer.from_bytes(whole_lines).best()
    if best is None:
        return "utf-8"
    request.warnings.append(
        f"{request.name} is not UTF-8, and is read as {best.encoding}. If its letters come out "
        f"wrong, pass {request.hints.flag('encoding')}."
    )
    return best.encoding
