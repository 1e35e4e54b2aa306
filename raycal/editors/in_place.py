"""Editing a model's own file: each chosen cell becomes (its base or a parameter) × multipliers + offsets."""

import fnmatch
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from raycal.editors.cells import Cell, csv_cells, lua_cells, setting_cells
from raycal.editors.document import Document
from raycal.editors.edit_spec import EditSpec
from raycal.editors.xml_cells import XmlCells
from raycal.errors import InputError, did_you_mean
from raycal.formats.options import ReadOptions

_FORMATS = {
    "csv": (".csv", ".tsv"),
    "xml": (".xml", ".sumocfg"),
    "lua": (".lua",),
    "settings": (".yaml", ".yml", ".json", ".toml", ".ini", ".cfg", ".properties"),
}


class CellFinder:
    """The cells of one file, as one edit names them."""

    def __init__(self, spec: EditSpec, path: Path) -> None:
        self.spec = spec
        stated = spec.model_dump(include={"encoding", "separator", "decimal"})
        options = ReadOptions.parse(stated, file=path, place="simulator.edit")
        self.document = Document.read(path, options.encoding)
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        by_name = next((kind for kind, suffixes in _FORMATS.items() if suffix in suffixes), None)
        kind = spec.format or by_name
        if kind is None:
            raise self._refusal(f"its name does not show its kind. Set `format` to one of {', '.join(_FORMATS)}.")
        if kind != "csv" and (spec.keys or spec.value or spec.where):
            raise self._refusal("keys, value and where apply to CSV files. Remove them.")
        self._xml = XmlCells(self.document) if kind == "xml" else None
        if self._xml:
            self.cells = self._xml.cells
        elif kind == "csv":
            self.cells = csv_cells(self.document, options, spec.keys, spec.value, spec.where)
        else:
            self.cells = lua_cells(self.document) if kind == "lua" else setting_cells(self.document)
        self._named: dict[str, list[Cell]] = {}
        for cell in self.cells:
            self._named.setdefault(cell.name, []).append(cell)
        self._skipped = {cell for pattern in spec.skip for cell in self._matching(pattern)}

    def find(self, patterns: list[str]) -> list[Cell]:
        found = dict.fromkeys(cell for pattern in patterns for cell in self._matching(pattern))
        return self._numbers([cell for cell in found if cell not in self._skipped])

    def picked(self) -> dict[str, Cell]:
        return {self.spec.prefix + name: cell for name, cell in self._by_name(self.find(self.spec.pick)).items()}

    def parameters(self) -> dict[str, dict[str, Any]]:
        return {name: self.spec.parameter(cell.base) for name, cell in self.picked().items()}

    def namesakes(self, parameters: Collection[str]) -> dict[str, Cell]:
        cells = self._by_name(self._numbers([cell for name in parameters for cell in self._named.get(name, ())]))
        if not cells:
            hint = did_you_mean(next(iter(parameters)), self._named)
            raise self._refusal(f"no number in it has a parameter's name. Add pick, set, multiply or add. {hint}")
        return cells

    def _matching(self, pattern: str) -> list[Cell]:
        if pattern in self._named:
            return self._named[pattern]
        if self._xml and "/@" in pattern:
            found = self._xml.at(pattern)
        else:
            fits = re.compile(fnmatch.translate(pattern), re.IGNORECASE).match
            found = [cell for cell in self.cells if fits(cell.name)]
        if not found:
            raise self._refusal(f"no number matches '{pattern}'. {did_you_mean(pattern, self._named)}")
        return found

    def _numbers(self, cells: list[Cell]) -> list[Cell]:
        for cell in cells:
            if math.isnan(cell.base):
                text = self.document.text[cell.start : cell.end]
                problem = f"'{cell.name}' is '{text:.40}', which is not a number. Correct it, or skip it."
                raise InputError(problem, file=self.document.path, place=self.document.line(cell.start))
        return cells

    def _by_name(self, cells: list[Cell]) -> dict[str, Cell]:
        named: dict[str, Cell] = {}
        for cell in cells:
            if (first := named.setdefault(cell.name, cell)) is not cell:
                places = " and ".join(self.document.line(each.start) for each in (first, cell))
                remedy = "Tell them apart by keys or an XML path, skip them, or drive both with `set`."
                raise self._refusal(f"'{cell.name}' stands on {places}. {remedy}")
        return named

    def _refusal(self, problem: str) -> InputError:
        return InputError(problem, file=self.document.path)


@dataclass
class _Formula:
    cell: Cell
    source: str | None = None
    multipliers: list[str] = field(default_factory=list)
    offsets: list[str] = field(default_factory=list)
    decimals: int | None = None

    def value(self, values: Mapping[str, float]) -> float:
        value = self.cell.base if self.source is None else values[self.source]
        value = value * math.prod(values[name] for name in self.multipliers) + sum(
            values[name] for name in self.offsets
        )
        if self.decimals is None:
            return value
        return round(value, self.decimals) if self.decimals > 0 else int(round(value, self.decimals))


class EditedFile:
    """All edits of one file."""

    def __init__(self, finders: list[CellFinder], parameters: Collection[str]) -> None:
        self.document = finders[0].document
        self._formulas: dict[int, _Formula] = {}
        self.names: set[str] = set()
        for finder in finders:
            for role, name, cell in _roles(finder, parameters):
                self._add(role, name, cell, finder.spec.round)

    @property
    def builds_on_base_values(self) -> bool:
        return any(formula.source is None for formula in self._formulas.values())

    def render(self, values: Mapping[str, Any]) -> bytes:
        results = ((formula.cell, formula.value(values)) for formula in self._formulas.values())
        changes = ((cell.start, cell.end, cell.text(value)) for cell, value in results if value != cell.base)
        return self.document.with_changes(changes)

    def _add(self, role: str, name: str, cell: Cell, decimals: int | None) -> None:
        self.names.add(name)
        formula = self._formulas.setdefault(cell.start, _Formula(cell))
        if role != "set":
            (formula.multipliers if role == "multiply" else formula.offsets).append(name)
            formula.decimals = decimals
        elif formula.source in (None, name):
            formula.source = name
        else:
            problem = f"both '{formula.source}' and '{name}' set '{cell.name}'. Narrow the patterns, or use skip."
            raise InputError(problem, file=self.document.path, place=self.document.line(cell.start))


def _roles(finder: CellFinder, parameters: Collection[str]) -> Iterator[tuple[str, str, Cell]]:
    spec = finder.spec
    driven = {"set": spec.sets, "multiply": spec.multiply, "add": spec.add}
    own = finder.picked() if spec.pick or any(driven.values()) else finder.namesakes(parameters)
    yield from (("set", name, cell) for name, cell in own.items())
    for role, patterns_of in driven.items():
        for name, patterns in patterns_of.items():
            if name not in parameters:
                problem = f"unknown parameter '{name}'. {did_you_mean(name, parameters)}"
                raise InputError(problem, file=finder.document.path, place=f"simulator.edit.{role}")
            yield from ((role, name, cell) for cell in finder.find(patterns))
