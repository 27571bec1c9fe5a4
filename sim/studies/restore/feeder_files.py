"""Reads a feeder from a folder of CSV files, in which buses are written as in OpenDSS: `bus.phase.phase`."""

import cmath
import math
import re
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files import Table, read_table
from sim.studies.restore.feeder import Branch, Feeder, Node, Shunt, radial_feeder

MAX_ROWS = 5000
_TERMINAL = re.compile(r"(.+?)((?:\.\d)*)")


class _Record:
    """One row, by column name."""

    def __init__(self, table: Table, position: int) -> None:
        self.table, self.row = table, table.rows[position]
        self.place = f"{table.path}, line {self.row.line}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def has(self, name: str) -> bool:
        return self.table.find(name) is not None and bool(self.row.cells[self.table.column(name)])

    def text(self, name: str) -> str:
        if text := self.row.cells[self.table.column(name)]:
            return text
        raise self.error(f"{name} has no value")

    def number(self, name: str, default: float | None = None, positive: bool = False) -> float:
        if default is not None and not self.has(name):
            return default
        value = self.table.number(self.row, self.table.column(name))
        if not abs(value) < 1e9 or (positive and value <= 0):
            raise self.error(f"{name} must be {'above 0 and ' * positive}below 1e9, not {value:g}")
        return value

    def terminal(self, name: str, conductors: int | None = None) -> tuple[str, tuple[int, ...]]:
        """A bus and its phases. Where none are written, they count from 1. Conductor 0 is the neutral."""
        count = self.number("phases")
        if count not in (1, 2, 3):
            raise self.error(f"phases must be 1, 2 or 3, not {count:g}")
        count = conductors or int(count)
        bus, written = _split_terminal(self.text(name))
        phases = written or tuple(range(1, count + 1))
        if len(set(phases)) != count or len(phases) != count or max(phases) > 3:
            raise self.error(f"{name} must name {count} of the phases 1, 2 and 3, not {self.text(name)!r:.60}")
        return bus, phases

    def ends(self) -> tuple[str, str, tuple[int, ...]]:
        (start, phases), (end, far_phases) = self.terminal("bus1"), self.terminal("bus2")
        if phases != far_phases:
            raise self.error("bus1 and bus2 must name the same phases, in the same order")
        return start, end, phases

    def matrix(self, name: str, size: int) -> np.ndarray:
        text = self.text(name)
        try:
            values = np.array([float(word) for word in text.replace(",", ".").split()])
        except ValueError:
            values = np.zeros(0)
        if len(values) != size * size or not (abs(values) < 1e6).all():
            raise self.error(f"{name} must be {size * size} numbers, row by row, with spaces between them")
        return values.reshape(size, size)


def read_feeder(folder: Path, source: str, line_kv: float) -> Feeder:
    branches = [_line(record) for record in _records(folder / "lines.csv", required=True)]
    branches += [_transformer(record) for record in _records(folder / "transformers.csv")]
    names = set()
    for branch in branches:
        if branch.name in names:
            raise InputError(f"{branch.place}: the name {branch.name} is used twice")
        names.add(branch.name)
    if not any(source in (branch.start, branch.end) for branch in branches):
        raise InputError(f"{folder}: no line or transformer meets the source bus {source}")
    loads = [
        _shunt(record, complex(record.number("kw", positive=True), record.number("kvar", 0.0)))
        for record in _records(folder / "loads.csv", required=True)
    ]
    capacitors = [_shunt(record, -1j * record.number("kvar")) for record in _records(folder / "capacitors.csv")]
    return radial_feeder(source, line_kv, branches, loads, capacitors)


def read_reference_voltages(folder: Path, feeder: Feeder) -> dict[Node, float]:
    """A full power flow's answer for the intact feeder, if the folder has one."""
    voltages_pu = {}
    for record in _records(folder / "reference_voltages.csv"):
        bus, phases = _split_terminal(record.text("node"))
        if len(phases) != 1 or phases[0] not in feeder.phases.get(bus, ()):
            raise record.error(f"the feeder has no node {record.text('node')!r:.60}")
        voltages_pu[bus, phases[0]] = record.number("v_pu")
    return voltages_pu


def _split_terminal(text: str) -> tuple[str, tuple[int, ...]]:
    match = _TERMINAL.fullmatch(text)
    bus, suffix = match.groups() if match else (text, "")
    return bus, tuple(int(digit) for digit in suffix[1::2] if digit != "0")


def _records(path: Path, required: bool = False) -> list[_Record]:
    if not (required or path.exists()):
        return []
    table = read_table(path)
    if len(table.rows) > MAX_ROWS:
        raise InputError(f"{path}: more rows than the limit of {MAX_ROWS}")
    return [_Record(table, position) for position in range(len(table.rows))]


def _line(record: _Record) -> Branch:
    start, end, phases = record.ends()
    ohms = record.matrix("r_ohm_matrix", len(phases)) + 1j * record.matrix("x_ohm_matrix", len(phases))
    limit_a = record.number("limit_a", positive=True) if record.has("limit_a") else None
    switch = record.table.find("length_m") is not None and not record.number("length_m", 0.0)
    return Branch(record.text("name"), record.place, start, end, phases, ohms, limit_a=limit_a, switch=switch)


def _transformer(record: _Record) -> Branch:
    """Each phase is taken alone, whatever the winding."""
    start, end, phases = record.ends()
    start_kv, end_kv, kva = (record.number(name, positive=True) for name in ("kv1", "kv2", "kva1"))
    phase_kv, phase_kva = end_kv / (math.sqrt(3) if len(phases) > 1 else 1), kva / len(phases)
    percent = complex(record.number("r1_pct") + record.number("r2_pct"), record.number("xhl_pct"))
    ohms = np.eye(len(phases)) * percent / 100 * 1000 * phase_kv**2 / phase_kva
    tap = record.number("tap2", 1.0, positive=True) / record.number("tap1", 1.0, positive=True)
    name, limit_a = record.text("name"), phase_kva / phase_kv
    return Branch(name, record.place, start, end, phases, ohms, end_kv / start_kv, tap, limit_a)


def _shunt(record: _Record, kva: complex) -> Shunt:
    connection = record.text("conn").lower() if record.has("conn") else "wye"
    if connection not in ("wye", "delta"):
        raise record.error(f"conn must be wye or delta, not {connection!r:.60}")
    if connection == "wye" or record.number("phases") > 1:
        bus, phases = record.terminal("bus")
        return Shunt(record.text("name"), record.place, bus, dict.fromkeys(phases, kva / len(phases)))
    # Between two phases, the current lies 30 degrees to either side of their voltages.
    bus, (leading, lagging) = record.terminal("bus", conductors=2)
    if lagging != leading % 3 + 1:
        leading, lagging = lagging, leading
    turn = cmath.rect(1 / math.sqrt(3), math.pi / 6)
    return Shunt(record.text("name"), record.place, bus, {leading: kva * turn.conjugate(), lagging: kva * turn})
