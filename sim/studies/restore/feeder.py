"""A radial, unbalanced feeder: what it is made of, and its shape."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from drivers.errors import InputError
from edge.site.schema import suggestion

Node = tuple[str, int]  # a bus, and a phase from 1 to 3


@dataclass(frozen=True, eq=False)
class Branch:
    """A line, a switch or a transformer."""

    name: str
    place: str  # its file and line
    start: str
    end: str
    phases: tuple[int, ...]
    ohms: np.ndarray  # series impedance by phase, seen from `end`
    ratio: float = 1.0  # of the rated voltages, end over start
    tap: float = 1.0
    limit_a: float | None = None  # at `end`
    switch: bool = False

    def reversed(self) -> "Branch":
        return replace(
            self,
            start=self.end,
            end=self.start,
            ohms=self.ohms / self.ratio**2,
            ratio=1 / self.ratio,
            tap=1 / self.tap,
            limit_a=self.limit_a and self.limit_a * self.ratio,
        )


@dataclass(frozen=True, eq=False)
class Shunt:
    """A load or a capacitor, with its rated kW + j kvar drawn from each phase."""

    name: str
    place: str
    bus: str
    kva: dict[int, complex]

    @property
    def kw(self) -> float:
        return sum(self.kva.values()).real


@dataclass(frozen=True, eq=False)
class Feeder:
    """Each of `branches` points away from the source, and comes after those that feed it."""

    source: str
    loads: list[Shunt]
    capacitors: list[Shunt]
    branches: list[Branch] = field(default_factory=list)
    phases: dict[str, set[int]] = field(default_factory=dict)
    phase_kv: dict[str, float] = field(default_factory=dict)  # rated, to neutral

    def nodes(self) -> list[Node]:
        return [(bus, phase) for bus, phases in self.phases.items() for phase in sorted(phases)]

    def sections(self, opened: set[str]) -> dict[str, str]:
        """For each bus, the first bus of the piece that it lies in once the named branches are open."""
        heads = {self.source: self.source}
        for branch in self.branches:
            if branch.name not in opened:
                heads[branch.end] = heads[branch.start]
            heads.setdefault(branch.end, branch.end)
        return heads


def radial_feeder(
    source: str, line_kv: float, branches: list[Branch], loads: list[Shunt], capacitors: list[Shunt]
) -> Feeder:
    """Hangs the branches from a source bus that they mention. Refuses loops, and whatever the source cannot reach."""
    touching: dict[str, list[Branch]] = defaultdict(list)
    for branch in branches:
        touching[branch.start].append(branch)
        touching[branch.end].append(branch)
    feeder = Feeder(source, loads, capacitors)
    feeder.phases[source] = {phase for branch in touching[source] for phase in branch.phases}
    feeder.phase_kv[source] = line_kv / math.sqrt(3)
    parents: dict[str, str] = {}
    waiting, buses = set(branches), [source]
    for bus in buses:
        for branch in touching[bus]:
            if branch in waiting:
                waiting.remove(branch)
                outward = branch if branch.start == bus else branch.reversed()
                if outward.end not in feeder.phases:
                    buses.append(outward.end)
                _attach(feeder, outward, parents)
    for branch in branches:
        if branch in waiting:
            cut_off = _some(bus for bus in touching if bus not in feeder.phases)
            raise InputError(
                f"{branch.place}: the feeder is disconnected: no path joins {branch.name} to the source {source}; "
                f"the buses cut off are {cut_off}"
            )
    for shunt in (*loads, *capacitors):
        if shunt.bus not in feeder.phases:
            hint = suggestion(shunt.bus, list(feeder.phases)) if len(feeder.phases) < 20 else "check its name"
            raise InputError(f"{shunt.place}: the feeder is disconnected: no line reaches bus {shunt.bus}; {hint}")
        _require_phases(feeder, shunt.bus, shunt.kva, shunt.place)
    return feeder


def _attach(feeder: Feeder, branch: Branch, parents: dict[str, str]) -> None:
    _require_phases(feeder, branch.start, branch.phases, branch.place)
    # Single-phase regulators may stand side by side between two buses.
    beside = parents.get(branch.end) == branch.start and feeder.phases[branch.end].isdisjoint(branch.phases)
    if branch.end in feeder.phases and not beside:
        loop = _some(_loop(branch, parents))
        raise InputError(f"{branch.place}: the feeder must be radial, but {branch.name} closes a loop through {loop}")
    parents[branch.end] = branch.start
    feeder.phases.setdefault(branch.end, set()).update(branch.phases)
    feeder.phase_kv[branch.end] = feeder.phase_kv[branch.start] * branch.ratio
    feeder.branches.append(branch)


def _require_phases(feeder: Feeder, bus: str, phases: Iterable[int], place: str) -> None:
    if missing := set(phases) - feeder.phases[bus]:
        raise InputError(f"{place}: the feeder is disconnected: phase {min(missing)} does not reach bus {bus}")


def _loop(branch: Branch, parents: dict[str, str]) -> list[str]:
    up, down = [branch.start], [branch.end]
    for path in (up, down):
        while path[-1] in parents:
            path.append(parents[path[-1]])
    meeting = next(bus for bus in up if bus in down)
    return up[: up.index(meeting) + 1] + down[: down.index(meeting)][::-1]


def _some(buses: Iterable[str]) -> str:
    names = list(buses)
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
