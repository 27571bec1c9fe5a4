"""A simulated site behind emulated devices, for a controller that takes them for real ones."""

import contextlib
import dataclasses
import random
from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from drivers.device import FLAGS, GRID_CURRENTS, RANGES, DeviceError, Values
from drivers.files import History, Session
from edge.core.tick.state import Commands
from edge.runtime.clock import Clock
from edge.runtime.devices import needs_broker, open_driver
from edge.site import Site
from edge.site.bindings import CHARGERS, Binding, bindings_for
from edge.site.devices import Device
from sim.emulators import Rig, wire_in_memory
from sim.emulators.voice import Voice
from sim.generated.synthetic import generated_home
from sim.plant import Plant

METER_RIPPLE_KW = 0.007  # a house is never quite still
_KEYS = {*RANGES, *FLAGS}  # all that a real device can report
_DAY_S = 86400
_FIRST_WORD_S = 15  # a device that calls in, or talks when it likes, takes a while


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

    def __init__(self, site: Site, plant: Plant, rig: Rig, seed: int = 0) -> None:
        self.site, self.plant, self.rig = dataclasses.replace(site, device=rig.devices), plant, rig
        self._chance = random.Random(seed)
        self.voices = {name: Voice(emulator, self._chance) for name, emulator in rig.emulators.items()}
        self.provided = {device.name: abilities_of(device)[0] for device in site.device}
        self.demands: dict[str, Values] = {name: {} for name in rig.emulators}
        parts = {part.name: part for part in plant.parts}
        self._bindings = [(binding, parts[binding.asset]) for binding in bindings_for(site)]
        self._served = {name: [part for b, part in self._bindings if name in b.devices] for name in rig.emulators}
        self._keys = {
            device.name: set(device.readings or ()) if needs_broker(device) else _KEYS for device in site.device
        }
        self._steered = [rig.emulators[d.name] for d in site.device if d.setpoints or not needs_broker(d)]
        self._orders: tuple[dict[str, Any], dict[str, float]] | None = None  # setpoints and PV limits, while they last
        self._inverters = [name for name, keys in self.provided.items() if "pv_kw" in keys]

    def advance(self, time_s: int, seconds: float, steady_s: float) -> None:
        """Run the plant from `time_s`, under the setpoints in force at `steady_s` by the emulators' clock."""
        demands, plant = self.demands, self.plant
        for emulator in self._steered:
            demand = emulator.demand(steady_s)
            if demand is not demands[emulator.name]:
                demands[emulator.name], self._orders = demand, None
        if self._orders is None:
            setpoints = {binding.asset: self._setpoints(binding) for binding, _ in self._bindings}
            limits_kw = {name: kw for name in demands if (kw := demands[name].get("pv_limit_kw")) is not None}
            self._orders = (setpoints, limits_kw)
        setpoints, limits_kw = self._orders
        plant.advance(time_s, seconds, Commands(setpoints, self._pv_limit_kw(time_s, limits_kw) if limits_kw else None))
        for name, voice in self.voices.items():
            if steady_s >= voice.next_s:
                if steady_s >= voice.due_s:
                    voice.measure(steady_s, self._seen(name, time_s, limits_kw), seconds)
                voice.speak(steady_s)

    def _setpoints(self, binding: Binding) -> dict[str, Any] | None:
        found: dict[str, Any] = {}
        for name in reversed(binding.devices):
            for key, value in self.demands[name].items():
                if value is not None and key in binding.family.setpoints:
                    found[key] = value
        return None if binding.family is CHARGERS and "ev_current_a" not in found else found or None

    def _pv_limit_kw(self, time_s: int, limits_kw: dict[str, float]) -> float:
        if len(self._inverters) < 2:  # then a device that only limits may stand beside the one that measures
            return min(limits_kw.values())
        return sum(self._outputs_kw(time_s, limits_kw).values())

    def _outputs_kw(self, time_s: int, limits_kw: dict[str, float]) -> dict[str, float]:
        """The sun is shared evenly among the inverters."""
        each_kw = self.plant.sun_kw(time_s) / len(self._inverters)
        return {name: min(each_kw, limits_kw.get(name, each_kw)) for name in self._inverters}

    def _seen(self, name: str, time_s: int, limits_kw: dict[str, float]) -> Values:
        """The truth, as far as this device could measure it."""
        plant, keys = self.plant, self._keys[name]
        values: Values = {"pv_kw": plant.pv_kw - plant.curtailed_kw if name in self._inverters else 0.0}
        if values["pv_kw"] and len(self._inverters) > 1:
            outputs_kw = self._outputs_kw(time_s, limits_kw)
            values["pv_kw"] *= outputs_kw[name] / max(sum(outputs_kw.values()), 1e-9)
        if "grid_kw" in keys or "grid_l1_a" in keys:
            ripple_kw = 0.0 if plant.islanded(time_s) else (2 * self._chance.random() - 1) * METER_RIPPLE_KW
            values["grid_kw"] = plant.grid_kw + ripple_kw
            if "grid_l1_a" in keys:
                values.update(zip(GRID_CURRENTS, plant.currents_a(ripple_kw), strict=False))
        values |= plant.surroundings(time_s)
        for part in self._served[name]:
            values |= part.measure(time_s)
        return {key: value for key, value in values.items() if key in keys}


def abilities_of(device: Device) -> tuple[set[str], set[str]]:
    """What its emulator reports and what it takes, found by asking a spare one."""
    if needs_broker(device):
        return set(device.readings or ()), set(device.setpoints or ())
    clock = VirtualClock(0.0)
    with wire_in_memory([device], clock.steady_s) as rig:
        rig.emulators[device.name].show({"pv_kw": 1.0, "soc": 0.5})
        driver = open_driver(device, read_only=False, links=rig.links, clock=clock.steady_s)
        for clock.time_s in range(_FIRST_WORD_S):
            with contextlib.suppress(DeviceError):
                return set(driver.read()), driver.controls
    return set(), set()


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
