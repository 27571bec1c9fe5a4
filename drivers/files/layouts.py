"""Turns other layouts into tables with a row for each time."""

import re
from collections.abc import Iterator

import numpy as np

from drivers.files.batches import BATCH_ROWS, Batch
from drivers.files.header import CLOCK, NUMBER, STAMP, Header, kind_of
from drivers.files.spelling import parse_clock
from drivers.files.table import Table
from drivers.files.units import is_unit, words

_FEWEST_TIMES = 12
_DATE_PARTS = (
    "year jahr jaar annee ano anno", "month monat maand mois mes mese", "day tag dag jour dia giorno",
    "hour stunde uur heure hora ora", "minute minuut minuto",
)  # fmt: skip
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
    if STAMP not in table.kinds:
        return [_under_dates(table) or _with_date_joined(table) or table]
    return _side_by_side(table)


def _is_daily(table: Table) -> bool:
    dates = [table.sample(column) for column, kind in enumerate(table.kinds) if kind == STAMP]
    return len(dates) == 1 and not any(":" in cell for cell in dates[0]) and CLOCK not in table.kinds


def _rebuilt(table: Table, names: list[str], kinds: list[str], batches: Iterator[Batch]) -> Table:
    new = Table(table.path, Header(names, kinds, 0, table.title), table.separator, table.decimal)
    new.fill(_enlarged(batches))
    return new


def _enlarged(batches: Iterator[Batch]) -> Iterator[Batch]:
    """A table judges its columns by its first batch."""
    lines: list[int] = []
    records: list[list[str]] = []
    for numbers, more in batches:
        lines += numbers.tolist()
        records += more
        if len(records) >= BATCH_ROWS:
            yield np.array(lines, np.int32), records
            lines, records = [], []
    if records:
        yield np.array(lines, np.int32), records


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


def _under_dates(table: Table) -> Table | None:
    """Blocks of clock times, each under its date. A midnight that follows the evening closes its day."""
    cells = table.sample(0)
    if table.kinds[0] != CLOCK or kind_of(cells[0]) != STAMP:
        return None
    clocks_s = [parse_clock(cell)[0] for cell in cells[1:100] if kind_of(cell) == CLOCK]
    newest_first = np.median(np.diff(clocks_s)) < 0 if len(clocks_s) > 1 else False
    closing = clocks_s[:1] == [0] if newest_first else clocks_s[:1] != [0]

    def batches() -> Iterator[Batch]:
        day = ""
        for line, (clock, *rest) in _lines(table):
            if kind_of(clock) == STAMP:
                day = clock
            else:
                yield np.array([line]), [[day, "24:00" if closing and parse_clock(clock)[0] == 0 else clock, *rest]]

    return _rebuilt(table, ["date", "time", *table.header[1:]], [STAMP, *table.kinds], batches())


def _with_date_joined(table: Table) -> Table | None:
    """A column each for the year, the month and the day, and perhaps the hour and the minute."""
    *date, hour, minute = (table.find(*names.split()) for names in _DATE_PARTS)
    if None in date:
        return None
    parts = [column for column in (date if None in (hour, minute) else (*date, hour, minute)) if column is not None]
    kept, spelled = [n for n in range(len(table.header)) if n not in parts], "{}-{:0>2}-{:0>2} {:0>2}:{:0>2}"

    def batches() -> Iterator[Batch]:
        for line, cells in _lines(table):
            stamp = (spelled if len(parts) > 3 else spelled.split()[0]).format(*(cells[n].strip() for n in parts))
            yield np.array([line]), [[stamp, *(cells[n] for n in kept)]]

    names, kinds = ([labels[column] for column in kept] for labels in (table.header, table.kinds))
    return _rebuilt(table, ["date", *names], [STAMP, *kinds], batches())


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
