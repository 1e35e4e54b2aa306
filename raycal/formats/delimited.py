"""CSV, TSV and their kin: find the layout from the head of the file, then let Arrow read it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from raycal.errors import InputError
from raycal.formats.numbers import is_number
from raycal.formats.options import ReadOptions
from raycal.formats.table import Table, fold
from raycal.formats.text import MAX_TABLE_BYTES, decode, detect_encoding, open_bytes, read_text_and_doubt, tidy

_HEAD_BYTES = 2**20
HEAD_ROWS = 60
_SEPARATORS = ("\t", ";", ",", "|", " ")
Row = tuple[int, list[str]]  # the line on which it starts, and its cells


@dataclass(frozen=True)
class Layout:
    separator: str
    header_line: int  # from 1
    columns: tuple[str, ...]
    encoding: str = "utf-8"
    decimal: str | None = "."  # None where the head of the file leaves it open


def sniff(path: Path | str, options: ReadOptions | None = None, expect: Sequence[str] = ()) -> Layout:
    """The layout of a text table of any size, from its first megabyte. `expect` names columns that mark the header."""
    path, options = Path(path), options or ReadOptions()
    with open_bytes(path) as stream:
        head = stream.read(_HEAD_BYTES)
    whole = len(head) < _HEAD_BYTES
    encoding = options.encoding or detect_encoding(head, whole=whole)
    text = tidy(decode(head, path, encoding, whole=whole))
    layout = find_layout(text, path, options, expect)
    rows = list(islice(_body(text, layout, path), 500))[: None if whole else -1]
    sample = table_of([row for row in rows if len(row[1]) <= len(layout.columns)], layout, path, options)
    return replace(layout, encoding=encoding, decimal=options.decimal or sample.shown_decimal() or sample.usual_decimal)


def read_delimited(path: Path, options: ReadOptions, expect: Sequence[str] = ()) -> Table:
    text, guessed = read_text_and_doubt(path, options.encoding, MAX_TABLE_BYTES)
    layout = find_layout(text[:_HEAD_BYTES], path, options, expect)
    data = _read_regular(text, layout)
    if data is None:
        return replace(table_of(list(_body(text, layout, path)), layout, path, options), guessed_encoding=guessed)

    def locate(row: int) -> str:
        # Lines are counted only when a message needs one.
        return f"line {next(islice(_body(text, layout, path), row, None))[0]}"

    return Table(str(path), data, locate, options.decimal, _usual_decimal(layout), guessed)


def find_layout(head: str, path: Path, options: ReadOptions, expect: Sequence[str] = ()) -> Layout:
    declared = re.match(r'"?sep=(.)"?\n', head)
    separator = options.separator or (declared[1] if declared else None)
    head = "\n" + head[declared.end() :] if declared else head
    most = 4 * HEAD_ROWS + (options.header or 0)
    head = "\n".join(head.split("\n", most)[:most])
    candidates = []
    for mark in [separator] if separator else [each for each in _SEPARATORS if each in head or each == ","]:
        rows = [row for row in split_rows(head, mark, path, strict=False) if row[0] >= (options.header or 1)]
        rows = list(islice((row for row in rows if any(cell.strip() for cell in row[1])), HEAD_ROWS))
        if rows:
            at = 0 if options.header else find_header(rows, expect)
            candidates.append((_plausibility(rows, at, mark, expect), mark, rows[at]))
    if not candidates:
        raise InputError("the file is empty. It needs a header line and rows.", file=path)
    _, mark, (line, names) = max(candidates, key=lambda candidate: candidate[0])
    return Layout(mark, line, tuple(name.strip() for name in names))


def find_header(rows: Sequence[Row], expect: Sequence[str] = ()) -> int:
    """Which of the non-empty rows names the columns, below any titles and notes."""
    hits = [_expected_in(cells, expect) for _, cells in rows]
    if max(hits) >= min(2, max(len(expect), 1)):
        return hits.index(max(hits))
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    usual = Counter(reversed(filled)).most_common(1)[0][0]
    for at, (line, cells) in enumerate(rows):
        has_index_column = filled[at] == usual - 1 and not cells[0].strip()
        if (filled[at] < usual and not has_index_column) or (cells[0].startswith("#") and not hits[at]):
            continue
        below = rows[at + 1] if at + 1 < len(rows) else None
        if below and filled[at + 1] >= filled[at] and not any(map(is_number, below[1])):
            data_follows = any(is_number(cell) for _, later in rows[at + 2 : at + 3] for cell in later)
            if data_follows and (below[0] > line + 1 or hits[at + 1] > hits[at]):
                continue  # a title that happens to be as wide as the table
        return at
    return 0


def _expected_in(cells: Sequence[str], expect: Sequence[str]) -> int:
    return len({fold(name) for name in expect} & {fold(cell) for cell in cells}) if expect else 0


def _plausibility(rows: Sequence[Row], at: int, mark: str, expect: Sequence[str]) -> tuple[float, ...]:
    """A separator is right if it splits the header, and splits the rows below alike."""
    names = rows[at][1]
    alike = sum(len(cells) == len(names) for _, cells in rows[at:]) / len(rows[at:])
    splits = len(names) > 1 and (mark != " " or (alike == 1 and at == 0))
    worded = not any(map(is_number, names[:2]))
    return _expected_in(names, expect), splits, mark != " ", worded, alike > 0.8, -at, alike


def split_rows(text: str, separator: str, path: Path, *, strict: bool = True) -> Iterator[Row]:
    lines = (line.strip() for line in io.StringIO(text)) if separator == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if strict and reader.line_num > line and any(separator in cell for cell in cells) and _unclosed(text):
                raise csv.Error("a quotation mark is never closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{error}. Check the quotation marks.", file=path, place=f"line {line}") from None


def _unclosed(text: str) -> bool:
    return text.count('"') % 2 == 1


def _body(text: str, layout: Layout, path: Path) -> Iterator[Row]:
    """The rows below the header, without empty rows and comments."""
    for line, cells in split_rows(text, layout.separator, path):
        if line <= layout.header_line or not any(cell.strip() for cell in cells):
            continue
        fills_the_table = len(cells) == len(layout.columns) and any(cell.strip() for cell in cells[1:])
        if fills_the_table or not cells[0].lstrip().startswith("#"):
            yield line, cells


def _read_regular(text: str, layout: Layout) -> pa.Table | None:
    """The fast path. It gives None for a file with ragged rows, comments or padded quotes."""
    body = "".join(text.split("\n", layout.header_line)[layout.header_line :])
    padded = (f'{layout.separator} "', '\n "', '  "')
    odd_quotes = '"' in body and (body[0] == " " or any(each in body for each in padded) or _unclosed(body))
    if layout.separator == " " or not layout.separator.isascii() or odd_quotes or "\n#" in body or body[:1] == "#":
        return None
    names = [str(position) for position in range(len(layout.columns))]
    try:
        data = arrow_csv.read_csv(
            pa.BufferReader(body.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=layout.separator, newlines_in_values='"' in body),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    empty = np.ones(data.num_rows, dtype=bool)
    for column in data.columns:
        empty &= pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy()
        if not empty.any():
            return data.rename_columns(layout.columns)
    return data.filter(~empty).rename_columns(layout.columns)


def table_of(rows: Sequence[Row], layout: Layout, path: Path, options: ReadOptions) -> Table:
    width = len(layout.columns)
    for line, cells in rows:
        if any(cell.strip() for cell in cells[width:]):
            problem = (
                f"{len(cells)} cells stand under {width} column names. Quote cells that hold '{layout.separator}'."
            )
            raise InputError(problem, file=path, place=f"line {line}")
    columns = [
        pa.array([cells[at] if at < len(cells) else "" for _, cells in rows], pa.string()) for at in range(width)
    ]
    lines = [line for line, _ in rows]
    data = pa.table(columns, names=layout.columns)
    return Table(str(path), data, lambda row: f"line {lines[row]}", options.decimal, _usual_decimal(layout))


def _usual_decimal(layout: Layout) -> str | None:
    """Commas between cells go with decimal points; other separators are used with either mark."""
    return "." if layout.separator in ", " else None
