"""Finds the separator and the header in a table's first rows."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest

from drivers.files.numbers import is_missing, is_number
from drivers.files.spelling import is_clock, split_range, split_stamp, tidy
from drivers.files.units import is_unit

SAMPLE_ROWS = 200
BLANK, TEXT, NUMBER, STAMP, CLOCK = "blank", "text", "number", "stamp", "clock"
_TYPED = (NUMBER, STAMP, CLOCK)
_UNIT_CELL = re.compile(r"|-+|%|[\[(].*[\])]|[dmyhsjt]{2,4}([-/.: ]+[dmyhsjt]{1,4})+", re.I)


@dataclass(frozen=True)
class Header:
    names: list[str]
    kinds: list[str]  # what each column mostly holds
    first_row: int  # the position of the first record under the header
    title: str  # all that stands above it


@lru_cache(maxsize=2048)
def kind_of(cell: str) -> str:
    if is_missing(cell):
        return BLANK
    if not re.search(r"\d", cell):
        return TEXT
    if is_number(cell):
        return NUMBER
    start = split_range(cell, tight=True)[0]
    return CLOCK if is_clock(start) else STAMP if split_stamp(start) else TEXT


def find_separator(lines: list[str]) -> str:
    """The separator that lays bare the most numbers and dates."""
    if stated := re.fullmatch(r'"?sep=([^"])"?', lines[0].strip(" "), re.I):
        return stated[1]
    filled = [line[:2000] for line in lines if line.strip(' \t,;|"')]
    sample = filled[:5] + filled[5:][-20:]

    def merit(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in sample]
        rows = [row for row in rows if len(row) > 1]
        return sum(kind_of(cell) in _TYPED for row in rows for cell in row), len(rows)

    best = max("\t;|,", key=merit)
    return best if merit(best)[0] or merit(" ")[0] < len(sample) or merit(best)[1] > len(sample) / 2 else " "


def find_header(rows: list[list[str]]) -> Header:
    """A title, details of the export and a row of units may surround the header, and it may be absent."""
    shapes = [[kind_of(cell) for cell in row] for row in rows]
    kinds = _usual_kinds(shapes)
    header, under, groups = -1, None, Counter[tuple[int, int | None]]()
    for position, (row, shape) in enumerate(zip(rows, shapes, strict=True)):
        if _is_data(row, shape, kinds):
            groups[header, under] += NUMBER in shape or NUMBER not in kinds
        elif header >= 0 and position == header + 1 and _is_units(row):
            under = position
        elif any(cell.strip() for cell in row[1:]) or (len(kinds) == 1 and shape[:1] == [TEXT]):
            header, under = position, None
    if not groups:  # nothing but text
        widths = [sum(map(bool, row)) for row in rows]
        header, under = widths.index(max(widths)), None
    else:
        # Dated rows are data wherever they stand; among others, a detail such as "Version,2" can look like data.
        earliest = next((key for key, count in groups.items() if count), next(iter(groups)))
        header, under = earliest if STAMP in kinds else max(groups, key=lambda key: (groups[key], key[0]))
    if header < 0:
        first = next(n for n, row in enumerate(rows) if _is_data(row, shapes[n], kinds))
        return Header([f"column {n}" for n in range(1, len(kinds) + 1)], kinds, first, _joined(rows[:first]))
    names = _names(_grouped(rows[header], rows[header - 1] if header else []), [] if under is None else rows[under])
    kinds = (kinds + [BLANK] * len(names))[: len(names)]
    first = rows.index(rows[header]) + (1 if under is None else 2)
    return Header(names, kinds, first, _joined(rows[:header]))


def _joined(rows: list[list[str]]) -> str:
    return "\n".join(" ".join(row) for row in rows)


def _usual_kinds(shapes: list[list[str]]) -> list[str]:
    """Fuller rows weigh more, so that details above a short table do not outvote it."""
    typed = [shape for shape in shapes[_past_details(shapes) :] if any(kind in _TYPED for kind in shape)]
    weights = [sum(kind in _TYPED for kind in shape) ** 2 for shape in typed]
    kinds = []
    for column in zip_longest(*typed, fillvalue=BLANK):
        votes = Counter[str]()
        for kind, weight in zip(column, weights, strict=True):
            votes[kind] += weight * (kind != BLANK)
        kinds.append(max((*_TYPED, TEXT), key=votes.__getitem__) if votes.total() else BLANK)
    return kinds


def _past_details(shapes: list[list[str]]) -> int:
    """Where the table begins, if a few details above its header have dates in other columns than its own."""
    places = [shape.index(STAMP) if STAMP in shape else None for shape in shapes]
    counts = Counter(place for place in places if place is not None)
    if len(counts) < 2:
        return 0
    first = places.index(counts.most_common(1)[0][0])
    return first if first and not any(kind in _TYPED for kind in shapes[first - 1]) else 0


def _is_data(row: list[str], shape: list[str], kinds: list[str]) -> bool:
    fitting = {kind for kind, usual in zip(shape, kinds, strict=False) if kind == usual}
    if STAMP not in kinds:
        return NUMBER in fitting or CLOCK in fitting
    # A row whose date is mistyped is still a row, and is reported as one.
    has_digits = any(re.match(r"\s*\d", cell) for cell, usual in zip(row, kinds, strict=False) if usual == STAMP)
    return STAMP in fitting or (NUMBER in fitting and (has_digits or CLOCK in fitting))


def _is_units(row: list[str]) -> bool:
    cells = [cell.strip() for cell in row]
    return any(cells) and all(_UNIT_CELL.fullmatch(cell) or is_unit(cell) for cell in cells)


def _grouped(names: list[str], above: list[str]) -> list[str]:
    """Names that recur are told apart by the row above, where a group's name stands over its first column."""
    filled = [name for name in names if name.strip()]
    if len(set(filled)) == len(filled) or not "".join(above[1:]).strip():
        return names
    group, grouped = "", []
    for name, cell in zip_longest(names, above[: len(names)], fillvalue=""):
        group = cell.strip() or group
        grouped.append(f"{group} {name}" if name and names.count(name) > 1 else name)
    return grouped


def _names(row: list[str], units: list[str]) -> list[str]:
    names: list[str] = []
    for number, (cell, unit) in enumerate(zip_longest(row, units[: len(row)], fillvalue=""), 1):
        name, unit = tidy(cell).removeprefix("#").strip("\ufeff ") or f"column {number}", unit.strip(" -[]()")
        name = f"{name} [{unit}]" if unit else name
        names.append(f"{name} (column {number})" if name in names else name)
    return names
