"""The study file: a feeder, its homes, the outage and the generators."""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.files import parse_time
from edge.site.home import SLOT_MINUTES
from edge.site.schema import Problems, Table, build, key, read_toml, suggestion
from edge.site.values import MAX_KW, name_key
from edge.site.zones import iso_time
from sim.fleet.community import Member, load_community
from sim.studies.restore.feeder import Feeder, Node
from sim.studies.restore.feeder_files import read_feeder, read_reference_voltages

MAX_STEPS = 96


def _as_text(raw: Any) -> Any:
    """Buses are often numbers, and TOML has times of its own."""
    if isinstance(raw, list):
        return [_as_text(item) for item in raw]
    return str(raw) if type(raw) in (int, datetime.datetime) else raw


def _as_list(raw: Any) -> Any:
    return raw if isinstance(raw, list) else [raw]


class Network(Table):
    folder: Path = key(hint="name the folder that holds lines.csv and loads.csv")
    source: str = key(parse=_as_text, hint="name the bus at which the substation feeds in")
    kv: float = key(above=0, high=1000, hint="give the source's line-to-line voltage, in kV")
    homes: Path = key(hint="name a community file, whose members stand for the feeder's homes")
    switches: tuple[str, ...] = key((), parse=_as_text)
    limit_a: float = key(400.0, above=0, high=1e5)
    min_pu: float = key(0.95, low=0.5, high=1)
    max_pu: float = key(1.05, low=1, high=1.5)


class Outage(Table):
    start: str = key(parse=_as_text, hint='for example start = "2026-06-15 17:00"')
    steps: int = key(8, low=2, high=MAX_STEPS)
    step_minutes: int = key(60, choices=SLOT_MINUTES)
    faults: tuple[str, ...] = key((), parse=_as_text)
    cold_load_pickup: tuple[float, ...] = key((0.5,), low=0, high=10, parse=_as_list)
    controllable_buses: tuple[int, ...] = key(low=0, parse=_as_list, hint="give one number, or a list to compare")
    priority: dict[str, float] | None = key(None, above=0, high=1000)

    def problems(self) -> Problems:
        if not 1 <= len(self.controllable_buses) <= 20:
            yield "controllable_buses", "must list 1 to 20 numbers"
        if self.steps * self.step_minutes > 1440:
            yield "steps", "must not cover more than 24 hours"


class Generator(Table):
    name: str = name_key()
    bus: str = key(parse=_as_text)
    max_kw: float = key(above=0, high=MAX_KW, hint="give it in kW")
    min_kvar: float = key(low=-MAX_KW, high=0, hint="give the most that it absorbs, as a negative number")
    max_kvar: float = key(low=0, high=MAX_KW, hint="give the most that it supplies")
    black_start: bool = False
    voltage_pu: float = key(1.0, low=0.5, high=1.5)


class StudyFile(Table):
    feeder: Network
    outage: Outage
    generator: tuple[Generator, ...]

    def problems(self) -> Problems:
        if not any(generator.black_start for generator in self.generator):
            yield "generator", "at least one must have black_start = true"
        for number, generator in enumerate(self.generator, 1):
            if generator.name in (other.name for other in self.generator[: number - 1]):
                yield f"generator[{number}].name", f"{generator.name!r} is used twice; give each its own name"
            if not self.feeder.min_pu <= generator.voltage_pu <= self.feeder.max_pu:
                yield f"generator[{number}].voltage_pu", "must lie between the feeder's min_pu and max_pu"


@dataclass(frozen=True, eq=False)
class Study:
    file: StudyFile
    feeder: Feeder
    reference_pu: dict[Node, float]
    members: list[Member]
    edges_s: Sequence[int]  # of the steps

    @property
    def timezone(self) -> str:
        return self.members[0].site.site.timezone

    @property
    def step_h(self) -> float:
        return self.file.outage.step_minutes / 60


def load_study(path: str | Path) -> Study:
    file = build(StudyFile, read_toml(Path(path)), Path(path))
    network = file.feeder
    feeder = read_feeder(network.folder, network.source, network.kv)
    branches = [branch.name for branch in feeder.branches]
    _require_known(f"{path}: feeder.switches", network.switches, "line", branches)
    _require_known(f"{path}: outage.faults", file.outage.faults, "line", branches)
    _require_known(f"{path}: outage.priority", list(file.outage.priority or {}), "bus", feeder.phases)
    for number, generator in enumerate(file.generator, 1):
        _require_known(f"{path}: generator[{number}].bus", [generator.bus], "bus", feeder.phases)
    _, members = load_community(network.homes)
    reference_pu = read_reference_voltages(network.folder, feeder)
    return Study(file, feeder, reference_pu, members, _step_edges_s(path, file.outage, members))


def _require_known(place: str, names: Sequence[str], kind: str, known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            hint = suggestion(name, known)
            raise InputError(f"{place}: the feeder has no {kind} {name!r:.60}" + f"; {hint}" * (len(hint) < 200))


def _step_edges_s(path: str | Path, outage: Outage, members: list[Member]) -> range:
    history, zone, step_s = members[0].history, members[0].site.site.timezone, outage.step_minutes * 60
    try:
        start_s = parse_time(outage.start, zone)
    except InputError as error:
        raise InputError(f"{path}: outage.start: {error}") from None
    if step_s % history.step_s or (start_s - history.start_s) % history.step_s:
        raise InputError(f"{path}: outage: steps must be whole rows of the homes' data ({history.step_s / 60:g} min)")
    # One more step shows what the homes do once their caps expire.
    latest_s = history.start_s + len(history) * history.step_s - (outage.steps + 1) * step_s
    if not history.start_s + 86400 <= start_s <= latest_s:
        covered = f"{iso_time(history.start_s, zone)} to {iso_time(latest_s + (outage.steps + 1) * step_s, zone)}"
        raise InputError(
            f"{path}: outage.start: the homes' data must run from a day before it to a step past the outage's end, "
            f"but covers {covered}"
        )
    for member in members:
        if member.site.control.horizon_hours * 3600 < outage.steps * step_s:
            raise InputError(f"{path}: outage.steps: the outage outlasts the horizon_hours of the site {member.name}")
    return range(start_s, start_s + outage.steps * step_s + 1, step_s)
