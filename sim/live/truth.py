"""What really happened in a house, tick by tick."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sim.plant.house import House
from sim.plant.loads import ThermalPart
from sim.plant.part import Part


@dataclass(frozen=True)
class Truth:
    """Arrays with a value for each tick. Those in a dict are by the asset's name."""

    tick_s: float
    time_s: np.ndarray
    grid_kw: np.ndarray
    load_kw: np.ndarray
    sun_kw: np.ndarray
    pv_kw: np.ndarray  # what the limit let through
    amps: np.ndarray  # imported on the worst phase
    kw: dict[str, np.ndarray]
    soc: dict[str, np.ndarray]
    temperature_c: dict[str, np.ndarray]

    def spells_s(self, holds: np.ndarray) -> np.ndarray:
        """The length of each unbroken stretch in which something holds."""
        edges = np.flatnonzero(np.diff(np.r_[False, holds, False]))
        return (edges[1::2] - edges[::2]) * self.tick_s

    def longest_s(self, holds: np.ndarray) -> float:
        return float(self.spells_s(holds).max(initial=0))

    def settled_s(self, amiss: np.ndarray) -> float:
        """How long it took until something was amiss no more."""
        return float((np.flatnonzero(amiss).max(initial=-1) + 1) * self.tick_s)

    def kwh(self, kw: np.ndarray) -> float:
        return float(kw.sum() * self.tick_s / 3600)


def summed(homes: Mapping[str, Truth]) -> Truth:
    """Several homes as their feeder sees them. `amps` is the worst home's."""
    truths = list(homes.values())
    flows = (sum(getattr(truth, name) for truth in truths) for name in ("grid_kw", "load_kw", "sun_kw", "pv_kw"))
    assets = (
        {f"{home}/{name}": values for home, truth in homes.items() for name, values in getattr(truth, kind).items()}
        for kind in ("kw", "soc", "temperature_c")
    )
    columns: list[Any] = [*flows, np.max([truth.amps for truth in truths], axis=0), *assets]
    return Truth(truths[0].tick_s, truths[0].time_s, *columns)


class Recorder:
    def __init__(self, house: House, tick_s: float) -> None:
        self._house, self._tick_s = house, tick_s
        self._parts = [part for part in house.parts if part is not house.outage]
        self._thermal = [part for part in house.parts if isinstance(part, ThermalPart)]
        self._rows: list[list[float]] = []

    def note(self, time_s: float) -> None:
        house = self._house
        row = [time_s, house.grid_kw, house.load_kw, house.pv_kw, house.pv_kw - house.curtailed_kw]
        row.append(max(house.currents_a()))
        row += [part.kw for part in self._parts] + [part.soc for part in house.inverters]
        self._rows.append(row + [part.temperature_c for part in self._thermal])

    def truth(self) -> Truth:
        groups: tuple[Sequence[Part], ...] = (self._parts, self._house.inverters, self._thermal)
        columns = iter(np.array(self._rows).reshape(-1, 6 + sum(map(len, groups))).T)
        time_s, grid_kw, load_kw, sun_kw, pv_kw, amps = (next(columns) for _ in range(6))
        kw, soc, temperature_c = ({part.name: next(columns) for part in group} for group in groups)
        return Truth(self._tick_s, time_s, grid_kw, load_kw, sun_kw, pv_kw, amps, kw, soc, temperature_c)
