"""Turns other layouts into tables with a row for each time."""

import re
from collections.abc import Iterator

import numpy as np

from drivers.files.header import CLOCK, NUMBER, STAMP, Header, kind_of
from drivers.files.records import Batch
from drivers.files.spelling import parse_clock
from drivers.files.table import Table
from drivers.files.units import is_unit, words

_FEWEST_TIMES = 12
_HOUR_NUMBER = re.compile(r"(?:h|he|hr|hour|hora|ora|uur|stunde)? ?(\d{1,2})(?: ?h)?")


def upright(table: Table) -> list[Table]:
    """A table that has a row for each time already is returned as it is."""
    stamped = [column for column, name in enumerate(table.header) if kind_of(name) == STAMP]
    if len(stamped) >= 2 and STAMP not in table.kinds:
        return [_transposed(table, stamped)]
    timed = {column: name for column, name in enumerate(table.header) if kind_of(name) == CLOCK}
    if len(timed) >= _FEWEST_TIMES:
        if parse_clock(timed[max(timed)])[0] == 0:  # times that run up to midnight are ends
            timed[max(timed)] = "24:00"
        return [_lengthened(table, timed, "time", CLOCK)]
    hours = {n: match[1] for n, name in enumerate(table.header) if (match := _HOUR_NUMBER.fullmatch(words(name)))}
    if list(map(int, hours.values())) in ([*range(24)], [*range(1, 25)], [*range(1, 26)]) and _is_daily(table):
        return [_lengthened(table, hours, "hour", NUMBER)]
    return _side_by_side(table)


def _is_daily(table: Table) -> bool:
    dates = [table.sample(column) for column, kind in enumerate(table.kinds) if kind == STAMP]
    return len(dates) == 1 and not any(":" in cell for cell in dates[0]) and CLOCK not in table.kinds


def _rebuilt(table: Table, names: list[str], kinds: list[str], batches: Iterator[Batch]) -> Table:
    new = Table(table.path, Header(names, kinds, 0, table.title), table.separator, table.decimal)
    new.fill(batches)
    return new


def _lines(table: Table) -> Iterator[tuple[int, list[str]]]:
    first = 0
    for batch in zip(*map(table.batches, range(len(table.header))), strict=True):
        for line, *cells in zip(table.lines[first:], *batch, strict=False):
            yield line, cells
        first += len(batch[0])


def _transposed(table: Table, stamped: list[int]) -> Table:
    """A row for each series, named by its other cells, and a column for each time."""
    rows, names = [cells for _, cells in _lines(table)], ["start"]
    for number, cells in enumerate(rows, 1):
        labels = [cell.strip() for cell in cells[: stamped[0]] if cell.strip()]
        name = " ".join(f"[{label}]" if is_unit(label) else label for label in labels) or f"row {number}"
        names.append(f"row {number} {name}" if name in names else name)
    records = [[table.header[column], *(cells[column] for cells in rows)] for column in stamped]
    return _rebuilt(
        table, names, [STAMP, *[NUMBER] * len(rows)], iter([(np.full(len(records), table.lines[0]), records)])
    )


def _lengthened(table: Table, times: dict[int, str], name: str, kind: str) -> Table:
    """A row for each day and a column for each time of day. Hours that a day lacks are left empty."""
    kept = [column for column, kind in enumerate(table.kinds) if column not in times and kind != NUMBER]

    def batches() -> Iterator[Batch]:
        for line, cells in _lines(table):
            day = [cells[column] for column in kept]
            if records := [[*day, time, cells[n]] for n, time in times.items() if kind == CLOCK or cells[n].strip()]:
                yield np.full(len(records), line), records

    names, kinds = ([labels[column] for column in kept] for labels in (table.header, table.kinds))
    return _rebuilt(table, [*names, name, "value"], [*kinds, kind, NUMBER], batches())


def _side_by_side(table: Table) -> list[Table]:
    """Tables that each begin with their own times, under the same name."""
    names = [re.sub(r" \(column \d+\)$", "", name) for name in table.header]
    firsts = [n for n, name in enumerate(names) if name == names[0] and table.kinds[n] == STAMP]
    spans = list(zip(firsts, [*firsts[1:], len(names)], strict=False))
    if len(spans) < 2 or not all(NUMBER in table.kinds[first:last] for first, last in spans):
        return [table]

    def batches(first: int, last: int) -> Iterator[Batch]:
        row = 0
        for batch in zip(*map(table.batches, range(first, last)), strict=True):
            yield table.lines[row : row + len(batch[0])], [list(cells) for cells in zip(*batch, strict=True)]
            row += len(batch[0])

    return [_rebuilt(table, table.header[a:b], table.kinds[a:b], batches(a, b)) for a, b in spans]
