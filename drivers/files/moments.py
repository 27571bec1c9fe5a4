"""Finds the columns of a table that spell times, and reads them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from drivers.errors import InputError
from drivers.files.header import CLOCK, NUMBER, STAMP, TEXT, kind_of
from drivers.files.options import Options
from drivers.files.spelling import is_clock, split_range, split_stamp
from drivers.files.stamps import AmbiguousDates, Stamps, order_in, read_stamps
from drivers.files.table import Table
from drivers.files.units import says, unit_in
from drivers.files.zones import offsets_s, zone_in, zone_named

START = r"start\w*|begin\w*|from|von|van|vanaf|anfang|debut|fra|fran|inicio|inizio|alku\w*|od"
END = r"end|ends|ending|ende|end(?:zeit|datum|uhrzeit)\w*|to|until|till?|bis|tot|eind\w*|fin|fim|fine|hasta|slut\w*"
END += r"|stop|loppu\w*"
_TIME = r"\w*(?:time|date|zeit|datum|tijd)\w*|ts|epoch|unix|period|day|hour|arrival|departure"
_ZONE_COLUMNS = ("timezone", "time zone", "zone", "tz", "utc offset", "offset", "zeitzone", "tijdzone")
_ZONE_CELL = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Canada)/[\w/-]+"
    r"|[CEW]ES?T|MES?Z|[ECMP][SD]T|BST|AE[SD]T|(?:UTC|GMT)(?: ?[-+][\d:]+)?|[-+]\d\d:\d\d"
)
_WHOLE_HOUR = re.compile(r"\s*(\d{1,2})(?::00){0,2}\s*")


@dataclass(frozen=True)
class Moment:
    """The one or two columns that spell a time, or one end of a range in them."""

    table: Table
    date: int
    clock: int | None = None
    side: int | None = None  # of a range
    tight: bool = False
    first_hour: int | None = None  # where the clock column numbers the hours, from 0 or from 1

    @property
    def columns(self) -> list[int]:
        return [self.date] if self.clock is None else [self.date, self.clock]

    @property
    def name(self) -> str:
        return " ".join(self.table.header[column] for column in self.columns)

    def says(self, pattern: str) -> bool:
        return says(self.table.header[self.columns[-1]], pattern)

    def cell(self, position: int) -> str:
        return " ".join(self.table.cell(position, column) for column in self.columns).strip()

    def batches(self) -> Iterator[list[str]]:
        offsets = self._offset_cells()
        for batch in zip(*map(self.table.batches, self.columns), strict=True):
            if self.first_hour is not None:
                hours = ["" if hour is None else f"{hour - self.first_hour}:00" for hour in map(hour_number, batch[1])]
                batch = (batch[0], hours)
            cells = batch[0] if self.clock is None else [f"{a} {b}" if b else "" for a, b in zip(*batch, strict=True)]
            if offsets:
                cells = [cell and f"{cell} {offset}" for cell, offset in zip(cells, next(offsets), strict=True)]
            yield cells if self.side is None else [self._end_of(cell) for cell in cells]

    def _offset_cells(self) -> Iterator[list[str]] | None:
        """A column of CET, CEST or +01:00 completes times that lack it."""
        column = _zone_column(self.table)
        if column is None or not self.table.sample(column):
            return None
        first = " ".join(cell for n in (*self.columns, column) for cell in self.table.sample(n)[:1])
        return self.table.batches(column) if split_stamp(first) else None

    def _end_of(self, cell: str) -> str:
        start, end = split_range(cell, self.tight)
        if not self.side:
            return start
        return f"{start[: start.find(':') - 2]} {end}" if is_clock(end) else end


def hour_number(cell: str) -> int | None:
    return int(match[1]) if (match := _WHOLE_HOUR.fullmatch(cell)) else None


def _zone_column(table: Table) -> int | None:
    """Known by what it holds, or else by its name."""
    samples = ((column, table.sample(column)[:20]) for column, kind in enumerate(table.kinds) if kind == TEXT)
    holding = (column for column, cells in samples if cells and all(map(_ZONE_CELL.fullmatch, cells)))
    return next(holding, table.find(*_ZONE_COLUMNS))


def find_moments(table: Table) -> list[Moment]:
    """Every time that a row holds. A column of clock times belongs to the nearest column of bare dates."""
    stamps = [n for n, kind in enumerate(table.kinds) if kind == STAMP or (kind == NUMBER and _counts_time(table, n))]
    dates = [n for n in stamps if all(":" not in cell or cell.endswith(" 00:00:00") for cell in table.sample(n)[:30])]
    paired = [
        Moment(
            table,
            max((date for date in dates if date < clock), default=dates[0]),
            clock,
            first_hour=_first_hour(table, clock),
        )
        for clock, kind in enumerate(table.kinds)
        if kind == CLOCK and dates and not says(table.header[clock], "duration|dauer|duur|duree|offset")
    ]
    if dates and not paired:
        paired = [Moment(table, dates[0], column, first_hour=first) for column, first in _hour_columns(table)][:1]
    return paired + [Moment(table, n) for n in stamps if all(n != moment.date for moment in paired)]


def _first_hour(table: Table, clock: int) -> int | None:
    """A lone clock of whole hours from 01:00 to 24:00 numbers them, and may count on to 25:00."""
    hours = set(map(hour_number, table.sample(clock)))
    return 1 if table.kinds.count(CLOCK) == 1 and {1, 24} <= hours and not hours & {None, 0} else None


def _hour_columns(table: Table) -> Iterator[tuple[int, int]]:
    for column, name in enumerate(table.header):
        if table.kinds[column] == NUMBER and says(name, "hour|hr|hora|ora|uur|heure|stunde") and not unit_in(name):
            hours = {cell.lstrip("0") for cell in table.sample(column)}
            yield column, int("" not in hours and ("24" in hours or says(name, END)))


def _counts_time(table: Table, column: int) -> bool:
    name, cells = table.header[column], [cell for cell in table.sample(column)[:9] if kind_of(cell) == NUMBER]
    named = says(name, f"{_TIME}|{START}|{END}") or (column == 0 and STAMP not in table.kinds)
    return named and not unit_in(name) and bool(cells) and all(map(split_stamp, cells))


def read_moments(moments: list[Moment], options: Options, notes: list[str]) -> list[Stamps]:
    order = order_in(moments[0].name) or options.dates
    try:
        return read_stamps([moment.batches() for moment in moments], order, notes)
    except AmbiguousDates as doubt:
        raise InputError(f"{moments[0].table.path}: {doubt.advice()}") from None


def zone_for(moment: Moment, options: Options) -> tzinfo | None:
    """What the file says of its own times, in the header, a column or the title, outranks the option."""
    table, column = moment.table, _zone_column(moment.table)
    cells = [] if column is None else table.sample(column)[:1]
    title = [line for line in table.title.splitlines() if says(line, "times|time ?stamps|time ?zone|zeitzone|tijdzone")]
    stated = next(filter(None, map(zone_in, [moment.name, *cells, *title])), None)
    return stated or (zone_named(options.timezone) if options.timezone else None)


def both_offsets_s(moment: Moment, stamps: Stamps, rows: np.ndarray, zone: tzinfo | None) -> tuple[np.ndarray, ...]:
    """As `offsets_s`, but a stamp's own offset comes first."""
    before = after = stamps.offset_s[rows]
    local = np.isnan(before)
    if local.any():
        if zone is None:
            row = rows[local][0]
            cause = f"{moment.cell(row)!r} has no time zone; give --timezone, such as Europe/Berlin or UTC"
            raise moment.table.error(row, cause)
        after = before.copy()
        before[local], after[local] = offsets_s(stamps.wall_s[rows[local]], zone)
    return before, after
