"""Numbers as people write them: decimal commas, thousands marks, percentages."""

import re
import unicodedata
from collections.abc import Iterable

EMPTY = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "–", "—"})

_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?%?")
_TAIL = r"(?:[eEdD][+-]?\d+)?%?"
_WRITTEN_WITH = {
    ".": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}})(?:\.\d*)?|\.\d+){_TAIL}"),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_TAIL}"),
}
OTHER_MARK = {".": ",", ",": "."}


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    cell = cell.strip().replace(" %", "%")
    return re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value; NaN if it is empty; None if it is no number with this decimal mark."""
    if cell.casefold() in EMPTY:
        return float("nan")
    cell = _plain(cell)
    if cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return float("-inf" if cell.startswith("-") else "inf")
    if not _WRITTEN_WITH[decimal].fullmatch(cell):
        return None
    digits = cell.replace(OTHER_MARK[decimal], "").replace(",", ".").lower().replace("d", "e")
    return float(digits[:-1]) / 100 if digits.endswith("%") else float(digits)


def is_number(cell: str) -> bool:
    cell = _plain(cell)
    return any(pattern.fullmatch(cell) for pattern in _WRITTEN_WITH.values())


def could_be_either(cell: str) -> bool:
    """Whether the cell is like 1,234 or 1.234, whose value depends on the decimal mark."""
    return re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", _plain(cell)) is not None


def decimal_mark_shown(column: Iterable[str]) -> str | None:
    """The decimal mark that a column's cells give away, if they do."""
    cells = [_plain(cell) for cell in column]
    votes = {".": 0, ",": 0}
    for cell in cells:
        fits = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            votes[fits[0]] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    unclear = [cell for cell in cells if could_be_either(cell)]
    whole = [cell.lstrip("+-") for cell in cells if cell.lstrip("+-").isdecimal()]
    if unclear and any(len(cell) > 3 for cell in whole):
        return unclear[0][-4]  # 12345 is not grouped, so the mark of 1,234 does not group
    if any(cell.strip("0") for cell in whole) and (padded := [cell for cell in unclear if cell.endswith("0")]):
        return OTHER_MARK[padded[0][-4]]  # whoever writes 950 for 950.000 would write 1.2 for 1.200
    return None
