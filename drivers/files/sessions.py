"""Charging logs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files.header import NUMBER, STAMP
from drivers.files.moments import Moment, both_offsets_s, find_moments, read_moments, zone_for
from drivers.files.numbers import is_missing
from drivers.files.options import Options
from drivers.files.records import opened
from drivers.files.stamps import Stamps
from drivers.files.table import Table, listed, table_from
from drivers.files.timeline import undated_rows
from drivers.files.units import says, unit_in
from drivers.files.zones import DAY_S

MAX_SESSIONS = 1_000_000
_ROWS_PER_UNENDED = 5
_EV = (
    "ev", "car", "vehicle", "fahrzeug", "voertuig", "vehicule", "vehiculo", "veicolo", "fordon", "køretøj",
    "user", "user id", "station", "station id", "charger", "loadpoint", "charging point", "ladepunkt",
)  # fmt: skip
_NOT_CHARGED = r"\w*meter\w*|\w*zahler\w*|compteur|contatore|metro|matare|maler\w*|solar|sonne|capacity"
_WISH = "stated|requested|planned|expected"
_ARRIVAL = r"arriv\w*|start\w*|begin\w*|plug(?:ged)? ?in|connect\w*|created|from"
_ARRIVAL += "|ankunft|aangemaakt|cree|inicio|creato|oprettet"
_DEPARTURE = r"depart\w*|end|ended|stop\w*|plug(?:ged)? ?out|unplug\w*|disconnect\w*|finished|to|until"
_DEPARTURE += "|ende|endzeit|abfahrt|beeindigd|termine|terminado|finito|fardig|faerdig"


@dataclass(frozen=True)
class Session:
    ev: str  # empty if the log names no car
    arrival_s: int
    departure_s: int
    energy_kwh: float
    stated_departure_s: int | None = None


def read_sessions(
    path: str | Path, timezone: str | None, options: Options | None = None, notes: list[str] | None = None
) -> list[Session]:
    """The sessions in order of arrival. A row that is repeated counts once. What is left out is added to `notes`."""
    options = replace(options or Options(), timezone=timezone)
    with opened(path) as file:
        table = table_from(file, str(path), options)
    if len(table) > MAX_SESSIONS:
        raise InputError(f"{path}: more sessions than the limit of {MAX_SESSIONS:,}")
    moments, energy = _moments(table), _energy_column(table)
    if not len(table):
        return []
    stamps = read_moments(moments, options, [])
    undated_rows(moments[0], stamps[0])
    rows = np.flatnonzero(~np.isnan(stamps[0].wall_s))
    unended = rows[np.isnan(stamps[1].wall_s[rows])]
    if 0 < len(unended) <= len(rows) // _ROWS_PER_UNENDED:  # still charging, or cut short by a restart
        rows = np.setdiff1d(rows, unended)
        if notes is not None:
            first = table.lines[unended[0]]
            notes.append(f"{path}: sessions without an end are left out ({len(unended)}, the first on line {first})")
    if moments[0].date == moments[1].date:  # one date for two clocks, so a stay may run past midnight
        stamps[1].wall_s[stamps[1].wall_s < stamps[0].wall_s] += DAY_S
    arrival_s = _times_s(moments[0], stamps[0], rows, options)
    departure_s, *stated = (
        _times_s(m, s, rows, options, arrival_s) for m, s in zip(moments[1:], stamps[1:], strict=True)
    )
    energy_kwh = _energies_kwh(table, energy, rows)
    for wrong, cause in (
        (np.isnan(departure_s), f"{moments[1].name} has no value"),
        (departure_s < arrival_s, "the car leaves before it arrives"),
        (np.isnan(energy_kwh), f"{table.header[energy]} has no value"),
        (energy_kwh < 0, f"{table.header[energy]} is negative"),
    ):
        if wrong.any():
            raise table.error(rows[wrong][0], cause)
    names = [""] * len(table) if (ev := table.find(*_EV)) is None else table.texts(ev)
    stated_s = stated[0] if stated else np.full(len(rows), np.nan)
    columns = (column.tolist() for column in (rows, arrival_s, departure_s, energy_kwh, stated_s))
    sessions = dict.fromkeys(
        Session(names[row], int(arrives), int(leaves), kwh, None if math.isnan(said) else int(said))
        for row, arrives, leaves, kwh, said in zip(*columns, strict=True)
    )
    return sorted(sessions, key=lambda session: (session.arrival_s, session.ev))


def for_cars(sessions: list[Session], names: Sequence[str]) -> list[Session]:
    """With one car, the log's names do not matter, unless stays overlap, which shows that it is of several chargers."""
    if len(names) != 1 or any(a.ev != b.ev and a.departure_s > b.arrival_s + 60 for a, b in pairwise(sessions)):
        return sessions
    return [replace(session, ev=names[0]) for session in sessions]


def _moments(table: Table) -> list[Moment]:
    """Arrival, departure and, if there is one, stated departure."""
    dated = find_moments(table)
    taken = {column for moment in dated for column in moment.columns}
    every = dated + [Moment(table, column) for column in range(len(table.header)) if column not in taken]
    wished = [moment for moment in every if moment.says(_WISH) and moment.says(_DEPARTURE)]
    moments = []
    for name, pattern in (("arrival", _ARRIVAL), ("departure", _DEPARTURE)):
        found = [moment for moment in every if moment.says(pattern) and moment not in wished]
        if not found:
            raise InputError(f"{table.path}: no column {name!r}; the header has {listed(table.header)}")
        moments.append(max(found, key=lambda moment: (moment.says(name), moment in dated)))
    return moments + wished[:1]


def _energy_column(table: Table) -> int:
    if (own := table.find("energy_kwh")) is not None:
        return own
    found = [
        column
        for column, name in enumerate(table.header)
        if (unit := unit_in(name) or unit_in(table.unit_in_cells(column))) and unit.energy
        if table.kinds[column] != STAMP and not says(name, f"{_WISH}|{_NOT_CHARGED}")
    ]
    if len(found) != 1:
        unnamed = [name for name, kind in zip(table.header, table.kinds, strict=True) if kind == NUMBER]
        raise InputError(
            f"{table.path}: no one column states the energy with its unit; name it energy_kwh"
            + (f" (the numbers are under {listed(unnamed)})" if unnamed else "")
        )
    return found[0]


def _energies_kwh(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    unit = unit_in(table.unit_in_cells(column)) or unit_in(table.header[column])
    scale = unit.scale if unit else 1
    return table.numbers(column, rows, small=scale == 1) * scale


def _times_s(
    moment: Moment, stamps: Stamps, rows: np.ndarray, options: Options, after_s: np.ndarray | None = None
) -> np.ndarray:
    """NaN for an empty cell. In the repeated hour, the first pass unless that would come before `after_s`."""
    table, times_s = moment.table, np.full(len(rows), np.nan)
    known = ~np.isnan(stamps.wall_s[rows])
    if not known.all():
        cells = table.texts(moment.columns[-1])
        for row in rows[~known]:
            if not is_missing(cells[row]):
                raise table.error(row, f"{moment.name}: {moment.cell(row)!r:.60} is not a date and time")
    offsets_s = both_offsets_s(moment, stamps, rows[known], zone_for(moment, options))
    first_s, second_s = (stamps.wall_s[rows[known]] - offset_s for offset_s in offsets_s)
    times_s[known] = first_s if after_s is None else np.where(first_s < after_s[known], second_s, first_s)
    return times_s
