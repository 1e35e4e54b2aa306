"""Templates with {{ name }} fields, and PEST's, whose fields have a fixed width."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raycal.editors.document import Document, number_text
from raycal.errors import InputError, did_you_mean

_FIELD = re.compile(r"\{\{[ \t]*([^{}\r\n]*?)[ \t]*\}\}")
_FORMAT = re.compile(r"[<>]?[+ ]?0?\d{0,3}(\.\d{1,2})?[deEfFgG]?")
_PEST_HEADER = re.compile(r"(\ufeff?)([pj]tf[ \t]+(\S)[ \t]*(?:\r\n|\r|\n))", re.IGNORECASE)


@dataclass(frozen=True)
class Field:
    name: str
    start: int
    end: int
    format: str = ""
    width: int | None = None

    def text(self, value: Any) -> str:
        if isinstance(value, str):
            return value.rjust(self.width or 0)
        if self.width is not None:
            return _fitted(value, self.width)
        if self.format:
            return format(round(value) if self.format.endswith("d") else float(value), self.format)
        return number_text(value)


class Template:
    def __init__(self, path: Path, parameters: Collection[str], others: Collection[str] = ()) -> None:
        """`others` are further names that the template may use, such as the seed."""
        self.document = Document.read(path)
        self._known = [*parameters, *others]
        self._known_set = set(self._known)
        self._by_lower_case = {name.lower(): name for name in self._known}
        header = _PEST_HEADER.match(self.document.text)
        self._dropped = [(*header.span(2), "")] if header else []
        self.fields = list(self._pest_fields(header) if header else self._braced_fields())

    def render(self, values: Mapping[str, Any]) -> bytes:
        changes = []
        for field in self.fields:
            try:
                changes.append((field.start, field.end, field.text(values[field.name])))
            except OverflowError:
                problem = f"{values[field.name]} does not fit the {field.width} characters of '{field.name}'. Widen it."
                raise self._refusal(field.start, problem) from None
        return self.document.with_changes(self._dropped + changes)

    def _braced_fields(self) -> Iterator[Field]:
        for match in _FIELD.finditer(self.document.text):
            name, style = match[1], ""
            if name not in self._known_set and ":" in name:
                name, style = (part.strip() for part in name.rsplit(":", 1))
            if not _FORMAT.fullmatch(style) or (style.endswith("d") and "." in style):
                raise self._refusal(match.start(), f"'{style}' is no number format. Write, say, .4f, 10.3e or d.")
            yield Field(self._known_name(name, match.start()), *match.span(), format=style)

    def _pest_fields(self, header: re.Match[str]) -> Iterator[Field]:
        mark = re.escape(header[3])
        for match in re.compile(rf"{mark}([^{mark}\r\n]*)({mark})?").finditer(self.document.text, header.end()):
            if not match[2]:
                raise self._refusal(match.start(), f"a field is opened by '{header[3]}' and never closed. Close it.")
            name = match[1].strip()
            name = name if name in self._known_set else self._by_lower_case.get(name.lower(), name)
            yield Field(self._known_name(name, match.start()), *match.span(), width=len(match[0]))

    def _known_name(self, name: str, offset: int) -> str:
        if name not in self._known_set:
            raise self._refusal(offset, f"unknown parameter '{name}'. {did_you_mean(name, self._known)}")
        return name

    def _refusal(self, offset: int, problem: str) -> InputError:
        return InputError(problem, file=self.document.path, place=self.document.line(offset))


def _fitted(value: float, width: int) -> str:
    """The most exact text of that width. It keeps its point, without which Fortran would imply one."""
    if isinstance(value, int):
        candidates = [str(value)]
    else:
        candidates = [number_text(value)]
        for digits in range(min(width, 17)):
            mantissa, exponent = f"{value:#.{digits}e}".split("e")
            candidates += [f"{value:#.{digits}f}", f"{mantissa}e{int(exponent)}"]
        candidates += [re.sub(r"^(-?)0\.(?=\d)", r"\1.", text) for text in candidates]
    fitting = [text for text in candidates if len(text) <= width]
    if not fitting:
        raise OverflowError
    return min(fitting, key=lambda text: abs(float(text) - value)).rjust(width)
