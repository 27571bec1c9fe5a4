"""A scripted home, for tests and for reducing what the fault search finds.

    with Scenario(SITE_TOML, load_kw=0.5, sun_kw=6, at="12:00") as home:
        home.set("meter", period_s=10, step_kw=0.1)     # a device's Manner
        home.set("battery", takes_kw=1)                 # a battery's Temper, or a car's Quirks
        home.run(60)
        home.switch("kettle", 2.0, for_s=90)
        truth = home.run(120)
        assert truth.longest_s(truth.grid_kw < -3.2) <= 20

The controller starts with the first `run`, so whatever is set before that is there when it wakes.
"""

import dataclasses
import functools
import heapq
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.device import Values
from drivers.files import History, Session
from edge.site import Site
from edge.site.values import clock_minutes
from edge.site.zones import calendar_for
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S
from sim.live.simulation import Simulation
from sim.live.truth import Recorder, Truth
from sim.plant.cars import CarPart, Outcome
from sim.plant.house import House

_DAY_S = 86400
_THURSDAY_S = JUNE_2026_S + 10 * _DAY_S + _DAY_S // 2


class Scenario(Simulation):
    """A site without devices gets typical ones (see `equipped`). Nothing drops out unless the script says so."""

    def __init__(
        self,
        site: Site | str,
        load_kw: float = 0.4,
        sun_kw: float = 0.0,
        at: str = "12:00",
        seed: int = 0,
        read_only: bool = False,
        **signals: float | bool,
    ) -> None:
        """`at` is the local time. `signals`, such as dimmed=False, are readings that a typical meter then gives."""
        site = site_of(site) if isinstance(site, str) else site
        calendar = calendar_for(site.site.timezone)
        self.start_s = calendar.time_s(calendar.day(_THURSDAY_S), clock_minutes(at))
        house = House(site, History(self.start_s, 3600, np.array([float(load_kw)]), np.array([float(sun_kw)])))
        house.signals.update(signals)
        super().__init__(house, self.start_s, seed, read_only)
        self.parts: dict[str, Any] = {part.name: part for part in house.parts}
        self.orders: list[tuple[float, str, Values]] = []  # when each change took force, its device, and all its orders
        self._ordered: dict[str, Values] = {}
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._numbers, self._begun = itertools.count(), False
        for name in self.devices.voices:
            self.set(name, dropouts_a_day=0)

    @property
    def elapsed_s(self) -> float:
        return self.clock.time_s - self.start_s

    def run(self, seconds: float) -> Truth:
        self.begin()
        recorder = Recorder(self.house, self.tick_s)
        for _ in range(round(seconds / self.tick_s)):
            self.step()
            recorder.note(self.elapsed_s)
            for name, demand in self.devices.demands.items():
                if demand != self._ordered.get(name, {}):
                    self._ordered[name] = demand
                    self.orders.append((self.elapsed_s, name, demand))
        return recorder.truth()

    def begin(self) -> None:
        if not self._begun:
            self.start()

    def tick(self) -> None:
        while self._events and self._events[0][0] <= self.clock.time_s:
            heapq.heappop(self._events)[2]()
        super().tick()

    def start(self) -> None:
        self._begun = True
        super().start()

    def restart(self, down_s: float = 0.0, crash: bool = True) -> None:
        self.stop(crash)
        self.after(down_s, self.start)

    def after(self, seconds: float, event: Callable[[], object]) -> None:
        heapq.heappush(self._events, (self.clock.time_s + seconds, next(self._numbers), event))

    def set(self, name: str, **changes: Any) -> None:
        """Change the `Manner` of the device with this name, and the `Temper` or `Quirks` of the asset."""
        voice, part = self.devices.voices.get(name), self.parts.get(name)
        for key, value in changes.items():
            holder = next((it for it in ("temper", "quirks") if hasattr(getattr(part, it, None), key)), None)
            if holder:
                setattr(part, holder, dataclasses.replace(getattr(part, holder), **{key: value}))
            elif voice:
                voice.adopt(dataclasses.replace(voice.manner, **{key: value}), self.clock.time_s)
            else:
                raise KeyError(f"no device or asset named {name!r} has {key}")

    def fail(self, device: str, fault: str | None = "silent", for_s: float | None = None) -> None:
        """A fault is "silent" (it hears nothing either), "frozen", "garbage", or None to mend it."""
        self.rig.emulators[device].fault = fault
        self.devices.voices[device].stay_silent()
        if for_s is not None:
            self.after(for_s, lambda: self.fail(device, None))

    def load(self, kw: float) -> None:
        """The house's own load, which is spread evenly over the phases."""
        self.house.history.load_kw[:] = kw

    def sun(self, kw: float, over_s: float = 0.0) -> None:
        sun_kw = self.house.history.pv_kw
        for second, step_kw in enumerate(np.linspace(sun_kw[0], kw, round(over_s) + 2)[1:]):
            self.after(second, functools.partial(sun_kw.fill, step_kw))

    def switch(self, appliance: str, kw: float, phase: int = 1, for_s: float | None = None) -> None:
        """Zero kW is off. Phase 0 spreads it evenly."""
        self.house.appliances[appliance] = (kw, phase)
        if for_s is not None:
            self.after(for_s, lambda: self.switch(appliance, 0.0))

    def plug_in(self, charger: str = "car", takes_kwh: float = 40.0) -> Outcome:
        """The outcome counts what the car gets."""
        now_s = int(self.clock.time_s)
        outcome = Outcome(Session(charger, now_s, now_s + 365 * _DAY_S, takes_kwh), takes_kwh)
        self.parts[charger].outcomes.append(outcome)
        return outcome

    def unplug(self, charger: str = "car") -> None:
        car: CarPart = self.parts[charger]
        if outcome := car.present(int(self.clock.time_s)):
            outcome.session = dataclasses.replace(outcome.session, departure_s=int(self.clock.time_s))

    def cut_grid(self, for_s: float) -> None:
        """For a typical meter to tell of it, make the scenario with grid_available=True."""
        self.house.signals.pop("grid_available", None)
        self.house.cut_grid([(int(self.clock.time_s), int(self.clock.time_s + for_s))])

    def demand(self, device: str) -> Values:
        """The orders in force. Empty under the device's own control."""
        return self.devices.demands[device]

    def asset(self, name: str) -> dict[str, Any]:
        """Its entry in the status."""
        return next(asset for asset in self.status()["assets"] if asset["name"] == name)

    def troubles(self) -> dict[str, str]:
        """What health says is wrong, by "group/name"."""
        groups = self.runtime.health().items()
        return {f"{g}/{name}": part["detail"] for g, parts in groups for name, part in parts.items() if not part["ok"]}
