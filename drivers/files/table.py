"""A table of text cells, however it was saved."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from drivers.errors import InputError
from drivers.files.batches import MAX_COLUMNS, Batch
from drivers.files.header import NUMBER, SAMPLE_ROWS, STAMP, Header, find_header, kind_of
from drivers.files.numbers import decimal_mark_in, parse_number, unit_beside
from drivers.files.options import DECIMAL_MARKS, Options
from drivers.files.records import opened, read_records
from drivers.files.units import unit_in, words

_JOINT = "\x1f"


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    position: int


class Table:
    """Each column is kept as a few long strings, so a table takes about as much memory as its file."""

    def __init__(self, path: str, header: Header, separator: str, decimal: str | None) -> None:
        self.path, self.header, self.kinds, self.title = path, header.names, header.kinds, header.title
        self.lines = np.zeros(0, np.int32)
        self.separator, self.decimal = separator, decimal
        self._packs: list[list[str]] = [[] for _ in self.header]
        self._numbers: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def rows(self) -> list[Row]:
        """Every row at once, for small tables."""
        columns = [self.texts(column) for column in range(len(self.header))]
        return [Row(line, cells, n) for n, (line, *cells) in enumerate(zip(self.lines.tolist(), *columns, strict=True))]

    def find(self, *names: str) -> int | None:
        """The position of the first of these columns that the table has, whatever its case and punctuation."""
        header = [words(name) for name in self.header]
        return next((header.index(words(name)) for name in names if words(name) in header), None)

    def column(self, *names: str) -> int:
        found = self.find(*names)
        if found is None:
            raise InputError(f"{self.path}: no column {names[0]!r}; the header has {listed(self.header)}")
        return found

    def batches(self, column: int) -> Iterator[list[str]]:
        return (pack.split(_JOINT) for pack in self._packs[column])

    def texts(self, column: int) -> list[str]:
        cells = chain.from_iterable(self.batches(column))
        return [unicodedata.normalize("NFC", cell.strip().strip("\0")) for cell in cells]

    def sample(self, column: int) -> list[str]:
        """The first cells that are not empty."""
        cells = next(self.batches(column), [])[:SAMPLE_ROWS]
        return [cell.strip() for cell in cells if cell.strip()]

    def cell(self, position: int, column: int) -> str:
        for pack in self._packs[column]:
            count = pack.count(_JOINT) + 1
            if position < count:
                return pack.split(_JOINT)[position].strip()
            position -= count
        raise IndexError(position)

    def error(self, position: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[position]}: {cause}")

    def number(self, row: Row, column: int) -> float:
        """The finite number in one cell."""
        value = float(self.numbers(column, np.array([row.position]))[0])
        if math.isnan(value):
            raise self.error(row.position, f"{self.header[column]} has no value")
        return value

    def numbers(self, column: int, positions: np.ndarray, small: bool = False) -> np.ndarray:
        """A column's numbers in some rows, NaN where there is none. `small` says that thousands are unlikely."""
        values, unreadable = self.lenient_numbers(column, small)
        if unreadable[positions].any():
            position = positions[unreadable[positions]][0]
            cell = self.cell(position, column)
            fault = "is spelled unlike the numbers around it" if kind_of(cell) == NUMBER else "is not a number"
            raise self.error(position, f"{self.header[column]}: {cell!r:.60} {fault}")
        return values[positions]

    def lenient_numbers(self, column: int, small: bool) -> tuple[np.ndarray, np.ndarray]:
        """All of a column's numbers, and which cells could not be read."""
        if column not in self._numbers:
            mark, unit = self._decimal_mark(column, small), self.unit_in_cells(column) or self.header[column]
            values = np.concatenate([_parse_pack(pack, mark, unit) for pack in self._packs[column]])
            unreadable = np.isinf(values)
            values[unreadable] = np.nan
            self._numbers[column] = values, unreadable
        return self._numbers[column]

    def unit_in_cells(self, column: int) -> str:
        """The unit that is typed beside most of the numbers, if any."""
        units = Counter(unit_beside(cell) for cell in self.sample(column)[:20] if kind_of(cell) == NUMBER)
        return max(units, key=units.__getitem__, default="")

    def _decimal_mark(self, column: int, small: bool) -> str:
        packs = self._packs[column]
        position, mark = next(((n, m[0]) for n, pack in enumerate(packs) if (m := re.search("[.,]", pack))), (0, ""))
        own = next(filter(None, map(decimal_mark_in, packs)), None) or DECIMAL_MARKS.get(self.decimal or "")
        if own or not mark or (mark == "." and self.separator in ("", ",")):
            return own or "."
        others = (self._packs[n][0] for n, kind in enumerate(self.kinds) if kind == NUMBER)
        if shown := next(filter(None, map(decimal_mark_in, others)), None):
            return shown
        cells = packs[position].split(_JOINT)
        if any(re.fullmatch(r"\s*-?\d{3}\s*", cell) for cell in cells):  # 987 beside 1,023
            return "," if mark == "." else "."
        if (small and self.separator != ",") or (mark == "." and self.separator != ";"):
            return mark
        cell = next(cell for cell in cells if mark in cell)
        raise self.error(
            list(chain.from_iterable(self.batches(column))).index(cell),
            f"{self.header[column]}: in {cell!r:.60} the {mark!r} may mark decimals or thousands; "
            "give --decimal point or --decimal comma",
        )

    def fill(self, batches: Iterator[Batch]) -> None:
        lines = [self.lines]
        for numbers, records in batches:
            if set(map(len, records)) != {len(self.header)} or not all(record[0].strip() for record in records):
                kept = [
                    (line, cells) for line, raw in zip(numbers, records, strict=True) if (cells := self._fit(line, raw))
                ]
                numbers, records = np.array([line for line, _ in kept], np.int32), [cells for _, cells in kept]
            lines.append(numbers)
            for packs, column in zip(self._packs, zip(*records, strict=True), strict=False):
                pack = _JOINT.join(column)
                whole = pack.count(_JOINT) == len(column) - 1
                packs.append(pack if whole else _JOINT.join(cell.replace(_JOINT, " ") for cell in column))
        self.lines = np.concatenate(lines)

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        """The record at the header's width, or nothing for a blank row or a comment."""
        width = len(self.header)
        if not "".join(cells).strip(" \t\0\x1a\xa0") or (len(cells) < width and cells[0].startswith(("#", "```"))):
            return []
        fitting = (kind_of(cell) == kind in (NUMBER, STAMP) for cell, kind in zip(cells, self.kinds, strict=False))
        if "".join(cells[width:]).strip() and any(fitting):
            hint = "; a decimal comma needs quotes, or semicolons between cells" if self.separator == "," else ""
            raise InputError(f"{self.path}, line {line}: {len(cells)} cells, but the header has {width}{hint}")
        return cells[:width] + [""] * (width - len(cells))


def _parse_pack(pack: str, mark: str, unit: str) -> np.ndarray:
    """Infinity stands for a cell that is unreadable."""
    if "_" not in pack and (mark == "." or "." not in pack):
        try:
            return np.fromiter(map(float, pack.replace(mark, ".").split(_JOINT)), float)
        except ValueError:
            pass
    cells = pack.split(_JOINT)
    values = {cell: _parse_cell(cell, mark, unit) for cell in set(cells)}
    return np.fromiter(map(values.__getitem__, cells), float)


def _parse_cell(cell: str, mark: str, unit: str) -> float:
    try:
        beside = unit_beside(cell)
        return parse_number(cell, mark) if not beside or unit_in(beside) == unit_in(unit) else math.inf
    except ValueError:
        return math.inf


def listed(names: list[str]) -> str:
    return ", ".join(f"{name!r:.80}" for name in names[:24]) + (" ..." if len(names) > 24 else "")


def table_from(file: BinaryIO, path: str, options: Options) -> Table:
    return table_of(*read_records(file, path, options.encoding), path, options)


def table_of(separator: str, batches: Iterator[Batch], path: str, options: Options) -> Table:
    lines, records = next(batches, (np.zeros(0), []))
    if not any("".join(record).strip() for record in records):
        raise InputError(f"{path}: the file is empty")
    if max(map(len, records)) > MAX_COLUMNS:
        raise InputError(f"{path}: more columns than the limit of {MAX_COLUMNS}")
    header = find_header(records[:SAMPLE_ROWS])
    table = Table(path, header, separator, options.decimal)
    table.fill(chain([(lines[header.first_row :], records[header.first_row :])], batches))
    return table


def read_table(path: str | Path, options: Options | None = None) -> Table:
    """Read a CSV file or a workbook that has at least one row under its header."""
    with opened(path) as file:
        return require_rows(table_from(file, str(path), options or Options()))


def require_rows(table: Table) -> Table:
    if not len(table):
        raise InputError(f"{table.path}: no rows of data under the header")
    return table
