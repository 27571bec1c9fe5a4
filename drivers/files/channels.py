"""The quantities that a table offers: its columns, or in a long table the rows of each register or sensor."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import partial
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files.counters import counted, is_counter
from drivers.files.header import BLANK, NUMBER, TEXT
from drivers.files.intervals import in_order, lengths_s, select, spread_hourly, stated_lengths_s
from drivers.files.labels import Labels, labels_in, telling_labels
from drivers.files.named.tables import Format
from drivers.files.numbers import is_missing
from drivers.files.options import Options
from drivers.files.series import Series
from drivers.files.spelling import tidy
from drivers.files.table import Table
from drivers.files.timeline import Readings, Timeline
from drivers.files.units import KW, PRICE, UNIT_EXAMPLES, Unit, currency_in, is_unit, parse_unit, says, unit_in, words
from drivers.files.vocabulary import flow_named
from drivers.files.zones import zone_named

_LARGEST = 1e13  # beyond any meter, in any unit
_NO_READING = r"id|ean\w*|mpan|mprn|serial|nmi|prm|cups|contador|anlage|\w*nummer|number|duration"
_NOTHING_USED = "no consumption|geen verbruik|pas de consommation|kein verbrauch"


class NoValues(InputError):
    """A column is empty from top to bottom."""


class NeedsUnit(InputError):
    """Only --unit can say what a column's numbers mean."""


@dataclass(frozen=True)
class Channel:
    header: str
    label: str  # the register, sensor or block of its rows, if the table has several
    unit: Unit | None
    read: Callable[[Unit | None], Series] = field(repr=False)
    name: str = ""
    numeric: bool = True
    default: bool = False  # the file's format prefers it to the other channels
    quantity: str | None = None  # where the format says more than the name
    part_of: str = ""  # channels of one quantity that share this add up
    market: bool = False  # a wholesale price, whatever its name
    currency: str = ""  # of a price, where the name does not say


def ready_channel(
    name: str,
    unit: str,
    rows: Sequence[tuple[int, int, float]],
    options: Options,
    zone: tzinfo | None = None,
    **traits: Any,
) -> Channel:
    """From (start, end, value) rows that are in order and in our units already."""

    def read(_: Unit | None) -> Series:
        start_s, end_s, values = (np.array([row[part] for row in rows]) for part in range(3))
        end_s = np.minimum(end_s, np.r_[start_s[1:], end_s[-1:]])
        if not (kept := (end_s > start_s) & ~np.isnan(values)).any():
            raise NoValues(f"{name} has no values")
        shown = zone_named(options.timezone) if options.timezone else zone
        return Series(name, unit, start_s[kept], end_s[kept], values[kept], [], shown)

    return Channel(name, "", Unit(unit), read, name, **traits)


def channels_of(table: Table, options: Options, known: Format) -> list[Channel]:
    channels = []
    for channel in _Sheet(table, known.applied(options)).channels():
        column = known.column(channel.name)
        unit = parse_unit(column.unit) if column.unit and channel.numeric and not channel.unit else channel.unit
        if unit and column.unit and unit.energy:
            unit = replace(unit, counter=parse_unit(column.unit).counter)
        channel = replace(channel, quantity=column.quantity, part_of=known.name * known.adds)
        channels.append(replace(channel, unit=unit, currency=currency_in(column.unit or "")))
    return channels


class _Sheet:
    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.notes: list[str] = []
        self.timeline = Timeline(table, options, self.notes)
        self.unit_columns = _unit_columns(table)
        self.entity_column = table.find("entity_id")  # Home Assistant's history
        self.columns = [
            column
            for column in range(len(table.header))
            if column not in (*self.timeline.columns, *self.unit_columns, self.entity_column)
        ]
        self.numeric = [column for column in self.columns if self._is_numeric(column)]
        if self.timeline.asides:
            count, first = len(self.timeline.asides), table.lines[min(self.timeline.asides)]
            self.notes.append(f"lines without a time are left out ({count}, the first is line {first})")

    def _is_numeric(self, column: int) -> bool:
        kind, name = self.table.kinds[column], self.table.header[column]
        if self.entity_column is not None and name == "state":
            return True
        stated = unit_in(name) or words(name) in ("buy", "sell")
        if kind != NUMBER:
            return bool(stated) and kind in (BLANK, TEXT)
        cells = set(self.table.sample(column))
        is_code = not stated and len(cells) == 1 and re.fullmatch(r"\d{10,}", cells.pop())
        return not (is_code or says(name, _NO_READING))

    def _headed_rows(self) -> dict[tuple[str, ...], np.ndarray]:
        """The rows under each header. Between blocks of rows the first may recur, or another may stand."""
        table, asides, rows = self.table, self.timeline.asides, self.timeline.rows
        headers, starts, numbers = {tuple(table.header): 0}, [-1], [0]
        for position, cells in asides.items():
            stated = [column for column in self.numeric if unit_in(cells[column])]
            if stated and position + 1 < len(table) and position + 1 not in asides:
                same = all(words(table.header[column]).startswith(words(cells[column])) for column in stated)
                starts.append(position)
                numbers.append(0 if same else headers.setdefault(tuple(map(tidy, cells)), len(headers)))
        of_row = np.array(numbers)[np.searchsorted(starts, rows) - 1]
        return {header: rows[of_row == number] for header, number in headers.items() if number in of_row}

    def channels(self) -> list[Channel]:
        headed = self._headed_rows()
        if len(headed) > 1:
            groups = [("", list(names), rows) for names, rows in headed.items()]
        else:
            groups = [(label, list(next(iter(headed))), rows) for label, rows in self._groups().items()]
        channels = []
        for label, names, rows in groups:
            for column in self.numeric if len(groups) > 1 or label else self.columns:
                header = names[column]
                name = header if not label else label if len(self.numeric) == 1 else f"{label} {header}"
                read, unit = partial(self._read, column, rows, name), self._unit(column, header, rows, label)
                channels.append(Channel(header, label, unit, read, name, column in self.numeric))
        return channels

    def _groups(self) -> dict[str, np.ndarray]:
        sensors = None if self.entity_column is None else labels_in(self.timeline, self.entity_column)
        labels = sensors or telling_labels(self.timeline, self.numeric)
        return labels.split(self.timeline.rows) if labels else {"": self.timeline.rows}

    def _remarks(self) -> Iterator[Labels]:
        columns = (column for column in self.columns if self.table.kinds[column] == TEXT)
        return filter(None, (labels_in(self.timeline, column) for column in columns))

    def _unit(self, column: int, header: str, rows: np.ndarray, label: str) -> Unit | None:
        table = self.table
        if column not in self.numeric:
            return None
        if found := unit_in(table.unit_in_cells(column)) or unit_in(header):
            return found
        if found := self._unit_of_rows(column, rows) or unit_in(label):
            return found
        if words(header) in ("buy", "sell"):
            return Unit(PRICE)
        if len(self.numeric) == 1:  # a column such as "Read type" may say the same in every row
            constant = (labels.names[0] for labels in self._remarks() if len(labels.names) == 1)
            if found := next(filter(None, map(unit_in, constant)), None):
                return found
        in_title = {unit_in(line) for line in table.title.splitlines()} - {None}
        if len(in_title) == 1 and not any(map(unit_in, table.header)):
            if (note := "the unit is taken from the lines above the header") not in self.notes:
                self.notes.append(note)
            return in_title.pop()
        return None

    def _unit_of_rows(self, column: int, rows: np.ndarray) -> Unit | None:
        """A column of units speaks for the nearest numbers to its left, and the only one for every flow as well."""
        spoken = {max((n for n in self.numeric if n < own), default=self.numeric[0]): own for own in self.unit_columns}
        if len(self.unit_columns) == 1 and flow_named(self.table.header[column]):
            spoken[column] = self.unit_columns[0]
        if column not in spoken:
            return None
        labels = labels_in(self.timeline, spoken[column])
        units = {unit_in(cell) for cell in (labels.used_in(rows) if labels else ()) if not is_missing(cell)}
        if len(units) > 1:
            raise InputError(f"{self.table.path}: the unit changes from row to row; export one unit at a time")
        return units.pop() if units else None

    def _read(self, column: int, rows: np.ndarray, name: str, unit: Unit | None) -> Series:
        table, notes = self.table, list(self.notes)
        if unit is None and self.entity_column is None:
            raise self._no_unit(name)
        values = table.numbers(column, rows, small=unit is None or unit.scale in (1, 0.01))
        if (abs(values) > _LARGEST).any():
            raise table.error(rows[abs(values) > _LARGEST][0], f"{name} is too large to be a reading")
        self._zero_where_stated(rows, values)
        readings = self.timeline.readings(rows, values, notes)
        if np.isnan(readings.values).all():
            raise NoValues(f"{table.path}: {name} has no values")
        readings = in_order(readings, table, name, notes)
        unit = unit or self._unit_of_sensor(readings, name, notes)
        readings = replace(readings, values=readings.values * unit.scale)
        start_s, end_s, values = self._intervals(readings, name, unit, notes)
        known = ~np.isnan(values)
        if not known.any():
            raise NoValues(f"{table.path}: {name}: a counter needs two readings or more")
        if not known[0] or start_s[-1] >= end_s[known][-1]:
            notes.append(f"{name} has no value in the first or the last rows, which are left out")
        zone = zone_named(self.options.timezone) if self.options.timezone else self.timeline.zone
        return Series(name, unit.gives, start_s[known], end_s[known], values[known], notes, zone)

    def _intervals(self, readings: Readings, name: str, unit: Unit, notes: list[str]) -> tuple[np.ndarray, ...]:
        time_s, values = readings.time_s, readings.values
        if readings.length_s is not None:
            length_s = stated_lengths_s(readings, self.table)
        elif self.timeline.closing:
            length_s = lengths_s(-time_s[::-1], self.options.lone_step_s, unit.energy)[::-1]
        else:
            holds = self.entity_column is not None and not unit.energy
            length_s = lengths_s(time_s, self.options.lone_step_s, unit.energy, holds)
        if unit.energy and self._is_counter(readings, name, unit):
            notes.append(f"{name} is read as a counter")
            read_at_s = time_s if readings.length_s is None else time_s + length_s
            return counted(read_at_s[~np.isnan(values)], values[~np.isnan(values)], notes)
        if len(values) == 1 and readings.length_s is None:
            notes.append(f"the only row is taken to last {length_s[0] / 60:g} min")
        if self.timeline.closing:
            time_s = time_s - length_s
        hourly = unit.gives == PRICE or (unit.energy and not self.timeline.closing and len(self.numeric) > 1)
        if hourly and spread_hourly(time_s, length_s, values):
            notes.append(f"{name}: a value on the hour with empty rows after it stands for the whole hour")
        return time_s, time_s + length_s, values * (3600 / length_s) if unit.energy else values

    def _is_counter(self, readings: Readings, name: str, unit: Unit) -> bool:
        if unit.counter is not None or self.entity_column is not None:
            return unit.counter is not False
        known = select(readings, ~np.isnan(readings.values))
        if known.values[0] and not np.ptp(known.values) and self._beside_a_counter(known):
            return True  # a register that stands still
        verdict = is_counter(known.time_s, known.values, name, unit.scale)
        if verdict is None and readings.length_s is None:
            symbol = {1e-3: "Wh", 1: "kWh", 1e3: "MWh"}[unit.scale]
            raise NeedsUnit(
                f"{self.table.path}: {name} may be a meter's running total or the energy of each row; "
                f"give --unit '{symbol} counter' or --unit '{symbol} per row'"
            )
        return bool(verdict)

    def _beside_a_counter(self, readings: Readings) -> bool:
        for column in self.numeric:
            name = self.table.header[column]
            if (unit := unit_in(name)) and unit.energy:
                kwh = self.table.lenient_numbers(column, small=True)[0][readings.rows] * unit.scale
                if is_counter(readings.time_s[~np.isnan(kwh)], kwh[~np.isnan(kwh)], name, unit.scale):
                    return True
        return False

    def _unit_of_sensor(self, readings: Readings, name: str, notes: list[str]) -> Unit:
        """Home Assistant exports no units. An energy counter is in kWh if Wh would be too little for any home."""
        known = select(readings, ~np.isnan(readings.values))
        changes = np.diff(known.values)
        rising = (changes > 0).sum() > 5 * (changes < 0).sum()
        if rising and says(name, "energy|electricity") and not says(name, "gas|water|cost|price|compensation|power"):
            mean_kw = np.sum(changes, where=(changes > 0) & (known.values[:-1] > 0)) * 3600 / np.ptp(known.time_s)
            if 0.01 <= mean_kw <= 10:
                notes.append(
                    f"{name} has no unit and is taken as kWh, a mean of {mean_kw:.2f} kW; --unit overrides this"
                )
                return Unit(KW, energy=True, counter=True)
        raise self._no_unit(name)

    def _no_unit(self, name: str) -> InputError:
        return NeedsUnit(f"{self.table.path}: {name!r} states no unit; give --unit, such as {UNIT_EXAMPLES}")

    def _zero_where_stated(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Some utilities leave the amount empty and say beside it that nothing was used."""
        if not np.isnan(values).any():
            return
        for labels in self._remarks():
            unused = np.array([says(name, _NOTHING_USED) for name in labels.names])[labels.numbers[rows]]
            values[np.isnan(values) & unused] = 0


def _unit_columns(table: Table) -> list[int]:
    texts = (column for column, kind in enumerate(table.kinds) if kind == TEXT)
    samples = {column: [cell for cell in table.sample(column)[:40] if not is_missing(cell)] for column in texts}
    return [column for column, cells in samples.items() if 2 * sum(map(is_unit, cells)) > len(cells)]
