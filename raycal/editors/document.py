"""A text file that is written back byte for byte, but for some spans."""

import gzip
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from raycal.formats.text import MAX_TEXT_BYTES, decode, detect_encoding, read_bytes


@dataclass(frozen=True)
class Document:
    path: Path
    text: str  # with its byte-order mark and line ends
    encoding: str
    gzipped: bool

    @classmethod
    def read(cls, path: Path, encoding: str | None = None) -> Self:
        data = read_bytes(path, MAX_TEXT_BYTES)
        marked = encoding in ("utf-8-sig", "utf-16", "utf-32")  # these codecs would rewrite the mark
        encoding = detect_encoding(data) if marked or encoding is None else encoding
        with path.open("rb") as stream:
            return cls(path, decode(data, path, encoding), encoding, stream.read(2) == b"\x1f\x8b")

    def line(self, offset: int) -> str:
        before = self.text[:offset]
        breaks = before.count("\n") + before.count("\r") - before.count("\r\n")
        return f"line {breaks + 1}"

    def with_changes(self, changes: Iterable[tuple[int, int, str]]) -> bytes:
        """The file's bytes with each span, from start up to end, replaced by its text."""
        pieces, done = [], 0
        for start, end, text in sorted(changes):
            pieces += [self.text[done:start], text]
            done = end
        data = "".join([*pieces, self.text[done:]]).encode(self.encoding)
        return gzip.compress(data, compresslevel=1, mtime=0) if self.gzipped else data


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number. It always has a point: YAML takes 1e-05 for a word."""
    if isinstance(value, int):
        return str(value)
    if value == 0 or 1e-9 < abs(value) < 1e16:
        return np.format_float_positional(value, trim="0")
    return np.format_float_scientific(value, trim="0")
