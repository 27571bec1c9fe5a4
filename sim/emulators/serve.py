"""A simulated site behind emulated devices, for a controller that takes them for real ones."""

import dataclasses
import random
from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from drivers.device import DeviceError
from drivers.files import History, Session
from edge.core.tick.state import Commands
from edge.runtime.clock import Clock
from edge.runtime.devices import needs_broker, open_driver
from edge.site import Site
from edge.site.bindings import BATTERIES, CHARGERS, Binding, bindings_for
from edge.site.devices import Device
from sim.emulators import Rig, wire_in_memory
from sim.generated.synthetic import generated_home
from sim.plant import Plant

METER_NOISE_KW = 0.004  # real meters are never quite still, and one that is counts as frozen
_DAY_S = 86400


class VirtualClock(Clock):
    """Moves only when it is told to. `error_s` is how wrong its wall clock is."""

    def __init__(self, time_s: float) -> None:
        self.time_s, self.error_s = time_s, 0.0

    def steady_s(self) -> float:
        return self.time_s

    def wall_s(self) -> float:
        return self.time_s + self.error_s


class EmulatedSite:
    """Each `advance` gives the plant what the emulators have been told, and the emulators what the plant then does."""

    def __init__(self, site: Site, plant: Plant, rig: Rig) -> None:
        self.site, self.plant, self.rig = dataclasses.replace(site, device=rig.devices), plant, rig
        self._bindings = bindings_for(site)
        self._inverters = [device.name for device in site.device if "pv_kw" in _provided_by(device)]
        self._noise = random.Random(0)
        self._charged_kwh = dict.fromkeys((table.name for table in site.ev), 0.0)

    def advance(self, time_s: int, seconds: float, steady_s: float) -> None:
        """Run the plant from `time_s`, under the setpoints in force at `steady_s` by the emulators' clock."""
        demands = {name: emulator.demand(steady_s) for name, emulator in self.rig.emulators.items()}
        plant = self.plant
        each_kw = float(plant.history.pv_kw[plant.row(time_s)]) / max(len(self._inverters), 1)
        limits_kw = {name: demands[name].get("pv_limit_kw") for name in self._inverters}
        pv_kw = {name: each_kw if kw is None else min(each_kw, kw) for name, kw in limits_kw.items()}
        setpoints = {binding.asset: self._setpoints(binding, demands) for binding in self._bindings}
        plant.advance(time_s, seconds, Commands(setpoints, sum(pv_kw.values()) if pv_kw else None))
        for part in plant.parts:
            if part.name in self._charged_kwh:
                self._charged_kwh[part.name] += max(part.kw, 0.0) * seconds / 3600
        self._show(time_s, pv_kw)

    def _setpoints(self, binding: Binding, demands: dict[str, dict[str, Any]]) -> dict[str, Any] | None:
        found = {
            key: demands[name][key]
            for name in reversed(binding.devices)
            for key in binding.family.setpoints
            if demands[name].get(key) is not None
        }
        if binding.family is BATTERIES and "grid_kw" in found:  # its own loop moves the battery until the grid agrees
            battery_kw = next(part.kw for part in self.plant.batteries if part.name == binding.asset)
            found["battery_kw"] = battery_kw + found["grid_kw"] - self.plant.grid_kw
        return None if binding.family is CHARGERS and "ev_current_a" not in found else found or None

    def _show(self, time_s: int, pv_kw: dict[str, float]) -> None:
        plant, noise_kw = self.plant, self._noise.gauss(0, METER_NOISE_KW)
        currents_a = plant.phase_currents_a(plant.load_kw - plant.pv_kw + plant.curtailed_kw + noise_kw)
        metered = {"grid_kw": plant.grid_kw + noise_kw, **currents_a, **plant.signals}
        shown = {name: metered | {"pv_kw": pv_kw.get(name, 0.0)} for name in self.rig.emulators}
        parts = {part.name: part for part in plant.parts}
        for binding in self._bindings:
            values = parts[binding.asset].read(time_s)
            if binding.family is CHARGERS:
                values |= {"charging": values["ev_kw"] > 0, "ev_kwh": self._charged_kwh[binding.asset]}
            for name in binding.devices:
                shown[name] |= {key: values[key] for key in binding.family.readings if key in values}
        for name, emulator in self.rig.emulators.items():
            emulator.show(shown[name])


def _provided_by(device: Device) -> set[str]:
    """What its emulator reports, found by asking a spare one."""
    if needs_broker(device):
        return set(device.readings or ())
    clock = VirtualClock(0.0).steady_s
    with wire_in_memory([device], clock) as rig:
        rig.emulators[device.name].show({"pv_kw": 1.0})
        try:
            return set(open_driver(device, read_only=True, links=rig.links, clock=clock).read())
        except DeviceError:
            return set()


def generated_plant(site: Site, time_s: int, days: int, seed: int = 0, step_s: int = 60) -> Plant:
    """A generated household from the local midnight before `time_s`. Cars are home from evening to morning."""
    midnight = datetime.fromtimestamp(time_s, ZoneInfo(site.site.timezone)).replace(hour=0, minute=0, second=0)
    history = generated_home(days, step_s, seed, site.pv.peak_kw if site.pv else 0.0, int(midnight.timestamp()))
    return Plant(site, history, _visits(site, history, time_s, days, random.Random(seed)))


def _visits(site: Site, history: History, time_s: int, days: int, chance: random.Random) -> Sequence[Session]:
    """The first visit begins at once, so that there is something to see."""
    visits = []
    for table in site.ev:
        for day in range(days):
            midnight_s = history.start_s + day * _DAY_S
            arrival_s = midnight_s + round(chance.uniform(17, 20) * 3600) if day else time_s
            departure_s = midnight_s + _DAY_S + round(chance.uniform(7, 8.5) * 3600)
            visits.append(Session(table.name, arrival_s, departure_s, chance.uniform(6, 18)))
    return visits
