"""A file as bytes or as UTF-8 text, whatever its packing, encoding and line ends."""

import codecs
import gzip
import hashlib
import io
import json
import re
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zstandard

from emulator.support.errors import InputError
from scenarios.limits import LIMITS, within
from scenarios.readers.tables import workbook

BLOCK = 1 << 22
LONGEST_QUOTE = 65536  # bytes. A quote that stays open for longer is taken as a stray one
PARQUET = b"PAR1"
GZIP = b"\x1f\x8b"
ZSTD = b"\x28\xb5\x2f\xfd"
ZSTD_SKIPPABLE = b"\x2a\x4d\x18"  # after a first byte that varies
HOLE = b"\0" * 64  # a log that was emptied while its writer kept its place starts with zeros
DOCKER = b'{"log":"'  # its json-file driver wraps each line so
# What syslog, a container's runtime or grep puts in front of a line of a log.
PREFIX = re.compile(
    rb"(?m)^(?:"
    rb"(?:<\d+>)?(?:[A-Z][a-z]{2} [ \d]\d [\d:.]+|\d{4}-\d\d-\d\dT\S+) (?:\S+ )?\S+: +"
    rb"|<\d+>1 \S+ \S+ \S+ \S+ \S+ (?:-|\[.*?\]) (?:\xef\xbb\xbf)?"
    rb"|\d{4}-\d\d-\d\dT\S+ (?:std(?:out|err) F )?"
    rb"|[\w.-]+ +\| "
    rb"|\[pod/\S+\] (?:\d{4}-\d\d-\d\dT\S+ )?"
    rb"|[\w./-]*log[\w.-]*:(?!\d+ )"
    rb')(?=\{"|\d{9,}\.\d+ +\d|\S.{0,300}? \[\d\d/\w{3}/\d{4}:)'
)
_UNREAD = {
    b"BZh9": "packed by bzip2",
    b"\xfd7zX": "packed by xz",
}


def _as_windows(error: Any) -> tuple[str, int]:
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("ecdn-windows", _as_windows)


def count_lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Source:
    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.name
        self.notes: list[str] = []
        try:
            if not path.is_file():
                raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}.")
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.") from None

    @cached_property
    def head(self) -> bytes:
        """The first bytes, unpacked."""
        head = next(self.chunks(1 << 16), b"")
        if what := _UNREAD.get(head[:4]):
            raise InputError(f"{self.name} is {what}. Save it as CSV or plain text; gzip and zstd are fine.")
        return head

    @cached_property
    def encoding(self) -> str | None:
        """None for a file that is not text."""
        head = self.head[:4096]
        if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            return "utf-16"
        for name, high, low in ("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2]):
            if high.count(0) > 0.9 * len(high) > 0 and 0 not in low:
                return name
        head = head.lstrip(b"\0")
        return None if head.count(0) > len(head) / 20 else "utf-8"

    @cached_property
    def has_prefixes(self) -> bool:
        return bool(PREFIX.search(self.head[:8192].lstrip(b"\0").removeprefix(codecs.BOM_UTF8)))

    @cached_property
    def first_text(self) -> str:
        """Enough of its start to tell its kind by, however long its first line is."""
        head = _unwrapped(self.head[:4000]) if self.head.startswith(DOCKER) else self.head[:4000]
        head = PREFIX.sub(b"", head) if self.has_prefixes else head
        return head.decode(self.encoding or "ascii", "ignore").lstrip("\ufeff\0")

    @cached_property
    def _sheet(self) -> bytes:
        text, self.notes = workbook.as_text(self.path)
        return text

    @cached_property
    def first_lines(self) -> list[str]:
        return next(self.blocks(1 << 18), b"").decode().split("\n")[:-1][:200]

    def chunks(self, size: int = BLOCK) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file:
                magic = file.read(4)
                total = 0
                packed = self.path.stat().st_size
                file.seek(0)
                stream = io.BytesIO(self._sheet) if magic in workbook.MAGICS else file
                for chunk in _past_hole(_unpacked(stream, magic, size)):
                    total += len(chunk)
                    within("unpacked bytes", total, self.name)
                    within("unpacked bytes for each packed one", total / packed if total > 1e8 else 0, self.name)
                    yield chunk
        except (OSError, EOFError, zlib.error, zstandard.ZstdError) as error:
            raise InputError(f"{self.path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None

    def blocks(self, size: int = BLOCK, quoted: bool = False) -> Iterator[bytes]:
        """Whole lines of valid UTF-8, each ending in \\n. With `quoted`, a block does not end inside quotes."""
        rest = b""
        for chunk in self._recoded(size):
            end = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
            block, rest = (b"".join((rest, memoryview(chunk)[:end])), chunk[end:]) if end else (b"", rest + chunk)
            if quoted and b'"' in block and block.count(b'"') % 2:
                opened = block.rfind(b"\n", 0, block.rfind(b'"')) + 1
                if len(block) - opened < LONGEST_QUOTE:
                    block, rest = block[:opened], block[opened:] + rest
            within("bytes in a line", len(rest) - LONGEST_QUOTE, self.name)
            if block:
                yield self._tidy(block)
        if rest:
            yield self._tidy(rest if rest.endswith((b"\n", b"\r")) else rest + b"\n")

    def whole(self, chunks: Iterator[bytes] | None = None) -> bytes:
        whole = bytearray()
        for chunk in chunks or self.chunks():
            whole += chunk
            within("bytes in a file that is no trace", len(whole), self.name)
        return bytes(whole)

    def text(self) -> str:
        text = self.whole(self._recoded(BLOCK)).decode("utf-8", "ecdn-windows")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def line(self, number: int) -> str:
        """For messages. Lines count from 1."""
        for block in self.blocks():
            if number <= (count := count_lines(block)):
                return block.split(b"\n", number)[number - 1].decode()
            number -= count
        return ""

    def quote(self, line: int) -> str:
        return f"{self.name}, line {line}: {self.line(line)[:200]!r}"

    def _recoded(self, size: int) -> Iterator[bytes]:
        if self.encoding is None:
            raise InputError(f"{self.name} is not text, and no binary format that ecdn reads.")
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        for index, chunk in enumerate(self.chunks(size)):
            chunk = chunk if self.encoding == "utf-8" else decoder.decode(chunk).encode()
            yield chunk if index else chunk.removeprefix(codecs.BOM_UTF8)

    def _tidy(self, block: bytes) -> bytes:
        if b"\r" in block:
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in block:
            block = re.sub(rb"(?m)^\0+", b"", block)
        if self.head.startswith(DOCKER):
            block = _unwrapped(block)
        if self.has_prefixes:
            block = PREFIX.sub(b"", block)
        start, longest = 0, LIMITS["bytes in a line"]
        while start + longest < len(block):
            if (end := block.rfind(b"\n", start, start + longest + 1)) < 0:
                within("bytes in a line", block.find(b"\n", start) - start, self.name)
            start = end + 1
        return block if block.isascii() else block.decode("utf-8", "ecdn-windows").encode()


def _unwrapped(block: bytes) -> bytes:
    def inside(match: re.Match[bytes]) -> bytes:
        try:
            return json.loads(match[1]).strip().replace("\n", " ").encode("utf-8", "replace")
        except ValueError:  # left as it is, it counts as unreadable
            return match[0]

    return re.sub(rb'(?m)^\{"log":("(?:[^"\\\n]|\\.)*"),"stream":.*$', inside, block)


def _past_hole(chunks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(chunks, b"")
    if first.startswith(HOLE):
        first = first.lstrip(b"\0")
        while not first and (chunk := next(chunks, None)):
            first = chunk.lstrip(b"\0")
        first += next(chunks, b"")  # so that it is not a mere sliver
    if first:
        yield first
    yield from chunks


def _unpacked(file: Any, magic: bytes, size: int) -> Iterator[bytes]:
    if magic != ZSTD and magic[1:] != ZSTD_SKIPPABLE:
        stream = gzip.GzipFile(fileobj=file) if magic.startswith(GZIP) else file
        yield from iter(lambda: stream.read(size), b"")
        return
    # zstandard's own stream reader takes a file that was cut short for a whole one.
    frame, whole = zstandard.ZstdDecompressor().decompressobj(), bytearray()
    for packed in iter(lambda: file.read(2048), b""):
        while packed:
            frame = zstandard.ZstdDecompressor().decompressobj() if frame.eof else frame
            whole += frame.decompress(packed)
            packed = frame.unused_data if frame.eof else b""
        if len(whole) >= size:
            yield bytes(whole)
            whole.clear()
    if not frame.eof:
        raise EOFError("it is cut short")
    if whole:
        yield bytes(whole)
