"""Excel workbooks, through openpyxl."""

import warnings
import zipfile
from collections.abc import Sequence
from datetime import datetime, time
from pathlib import Path
from typing import Any

import pyarrow as pa

from raycal.errors import InputError, did_you_mean, some_of
from raycal.formats.delimited import HEAD_ROWS, Row, find_header
from raycal.formats.options import ReadOptions
from raycal.formats.table import Table, fold
from raycal.formats.text import too_large

MAX_UNPACKED_BYTES = 512 * 2**20


def read_excel(path: Path, options: ReadOptions, expect: Sequence[str]) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise too_large(path, MAX_UNPACKED_BYTES)
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):  # about styles that it drops
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            tables = [_read_sheet(sheet, path, options, expect) for sheet in _sheets(book, path, options)]
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError) as error:
        raise InputError(f"it is not readable as a workbook ({error}). Save it as .xlsx or CSV.", file=path) from None
    filled = [table for table in tables if table is not None]
    fitting = [table for table in filled if all(map(table.has, expect))] or filled
    if not fitting:
        raise InputError("the sheet is empty. It needs a header and rows.", file=path)
    if len(fitting) > 1:
        names = some_of(table.name.removeprefix(f"{path}, sheet ") for table in fitting)
        raise InputError(f"the table could be on any of the sheets {names}. Choose one with `sheet`.", file=path)
    return fitting[0]


def _sheets(book: Any, path: Path, options: ReadOptions) -> list[Any]:
    if options.sheet is None:
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if named := [sheet for sheet in book.worksheets if fold(sheet.title) == fold(options.sheet)]:
        return named
    raise InputError(f"there is no sheet '{options.sheet}'. {did_you_mean(options.sheet, book.sheetnames)}", file=path)


def _read_sheet(sheet: Any, path: Path, options: ReadOptions, expect: Sequence[str]) -> Table | None:
    sheet.reset_dimensions()  # some programs record wrong ones
    stored = {
        number: cells
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1)
        if number >= (options.header or 1) and any(_text(cell) for cell in cells)
    }
    if not stored:
        return None
    numbers = list(stored)
    head: list[Row] = [(number, [_text(cell) for cell in stored[number]]) for number in numbers[:HEAD_ROWS]]
    at = 0 if options.header else find_header(head, expect)
    names, below = head[at][1], numbers[at + 1 :]
    columns = [
        _column([stored[number][position] if position < len(stored[number]) else None for number in below])
        for position in range(len(names))
    ]
    data = pa.table(columns, names=names)
    return Table(f"{path}, sheet '{sheet.title}'", data, lambda row: f"row {below[row]}", options.decimal, None)


def _column(cells: list[Any]) -> pa.Array:
    if all(cell is None or type(cell) in (int, float) for cell in cells):
        return pa.array([None if cell is None else float(cell) for cell in cells], pa.float64())
    # Among typed-in text, a stored 1.234 gets a fourth decimal so that its point cannot pass for a thousands mark.
    return pa.array(
        [f"{cell:.4f}" if isinstance(cell, float) and repr(cell)[-4:-3] == "." else _text(cell) for cell in cells]
    )


def _text(cell: Any) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell).strip()
