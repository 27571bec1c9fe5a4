"""What befalls a home, at random."""

import contextlib
import functools
import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from edge.site.cars import Ev
from sim.emulators.base import FAULTS
from sim.live.scenario import Scenario
from sim.plant.cars import Outcome

_WISH_MINUTES = 20
_WISHES: list[dict[str, Any]] = [{"kind": "hold"}, {"kind": "charge", "soc": 0.75}, {"kind": "discharge", "kw": 2}]


@dataclass
class Promise:
    """What a driver asked for on plugging in."""

    outcome: Outcome
    kwh: float
    due_s: float
    lost_kwh: float = 0.0  # that the car could not have had, whatever the controller did


class Script:
    """`log` has each event with its time. `stirred_s` is when something last changed that takes time to answer."""

    def __init__(self, home: Scenario, chance: random.Random, gap_s: float, restarts: bool) -> None:
        self.home, self.chance, self._gap_s = home, chance, gap_s
        self.log: list[tuple[float, str]] = []
        self.stirred_s = self.commanded_s = 0.0
        self.wished_until_s = -math.inf
        self.promises: dict[str, Promise] = {}
        self.solver_broken = False
        site = home.site
        self._events: list[tuple[Callable[[], object], float]] = [
            *((self._appliance, 8), (self._oven, 2), (self._load, 2), (self._sun, 6 * bool(site.pv))),
            *((self._car, 2 * len(site.ev)), (self._cold, 0.5 * len(site.battery)), (self._cap, 0.5)),
            *(
                (self._fault, 1.5),
                (self._blip, 1),
                (self._reboot, 0.3),
                (self._broker, 0.2),
                (self._restart, 0.6 * restarts),
            ),
            *((self._solver, 0.1), (self._clock, 0.1), (self._wish, 0.3 * len(site.battery))),
        ]
        self._load()
        self._sun()
        for ev in site.ev:
            if chance.random() < 0.7:
                home.after(chance.uniform(1, 120), functools.partial(self._plug_in, ev))
        home.after(60, self._next)

    def _next(self) -> None:
        events, weights = zip(*self._events, strict=True)
        self.chance.choices(events, weights)[0]()
        self.home.after(self.chance.expovariate(1 / self._gap_s), self._next)

    def _note(self, words: str) -> None:
        self.stirred_s = self.home.elapsed_s
        self.log.append((self.stirred_s, words))

    def _later(self, seconds: float, words: str, event: Callable[[], object]) -> None:
        def happen() -> None:
            self._note(words)
            event()

        self.home.after(seconds, happen)

    def _span_s(self, shortest_s: float, longest_s: float) -> int:
        return round(math.exp(self.chance.uniform(math.log(shortest_s), math.log(longest_s))))

    def _switch(self, after_s: float, name: str, kw: float, phase: int) -> None:
        self._later(after_s, f"{name} {kw} kW on phase {phase}", lambda: self.home.switch(name, kw, phase))

    def _appliance(self) -> None:
        name, kw = self.chance.choice([("kettle", 2.2), ("dryer", 2.5), ("hob", 3.5)])
        self._switch(0, name, kw, self.chance.randint(1, 3))
        self._switch(self._span_s(20, 900), name, 0, 0)

    def _oven(self) -> None:
        on_s, off_s, phase = self._span_s(20, 90), self._span_s(10, 90), self.chance.randint(1, 3)
        for cycle in range(self.chance.randint(2, 6)):
            self._switch(cycle * (on_s + off_s), "oven", 3.0, phase)
            self._switch(cycle * (on_s + off_s) + on_s, "oven", 0, 0)

    def _load(self) -> None:
        kw = self.chance.choice([0.15, 0.4, 0.8, 1.5])
        self._note(f"load {kw} kW")
        self.home.load(kw)

    def _sun(self) -> None:
        home, hour = self.home, self.home.clock.time_s / 3600 % 24
        height = max(math.cos((hour - 12) * math.pi / 16), 0.0)
        kw = round((home.site.pv.peak_kw if home.site.pv else 0) * height * self.chance.choice([0.2, 0.6, 0.9, 0.9]), 2)
        over_s = self._span_s(4, 30)
        self._note(f"sun {kw} kW within {over_s} s")
        self._later(over_s, "the sun is steady", lambda: None)
        home.sun(kw, over_s)

    def _command(self, target: str | None, key: str, value: Any) -> None:
        self.commanded_s = self.home.elapsed_s
        self._note(f"{key} of {target or 'the site'} is set to {value}")
        self.home.command(target, key, value)

    def _car(self) -> None:
        ev = self.chance.choice(self.home.site.ev)
        if not self.home.parts[ev.name].present(int(self.home.clock.time_s)):
            self._plug_in(ev)
        elif ev.name not in self.promises and self.chance.random() < 0.4:
            self._note(f"{ev.name} leaves")
            self.home.unplug(ev.name)

    def _plug_in(self, ev: Ev) -> None:
        home, chance = self.home, self.chance
        if not home.running or home.clock.error_s or home.parts[ev.name].present(int(home.clock.time_s)):
            return
        self._note(f"{ev.name} is plugged in")
        outcome, self.commanded_s = home.plug_in(ev.name, 60.0), home.elapsed_s
        if ev.mode == "smart":
            stay_s = chance.randint(3000, 9000)
            kwh = round(chance.uniform(0.1, 0.6) * ev.charge_kw * stay_s / 3600, 1)
            self._command(ev.name, "target_kwh", kwh)
            self._command(ev.name, "ready_by", int(home.runtime.now_s()) + stay_s)
            self.promises[ev.name] = Promise(outcome, kwh, home.elapsed_s + stay_s)

    def _cold(self) -> None:
        name, kw = self.chance.choice(self.home.site.battery).name, self.chance.choice([0, 0.5, 1.5, math.inf])
        self._note(f"{name} takes {kw} kW at most")
        self.home.set(name, takes_kw=kw)

    def _wish(self) -> None:
        name, wish = self.chance.choice(self.home.site.battery).name, self.chance.choice(_WISHES)
        if self.home.running and not self.home.clock.error_s:
            with contextlib.suppress(ValueError):  # the site file may forbid it
                self._command(name, "wish", wish | {"minutes": _WISH_MINUTES})
                self.wished_until_s = self.home.elapsed_s + 60 * _WISH_MINUTES

    def _cap(self) -> None:
        if self.home.running:
            self._command(None, "import_cap", {"kw": self.chance.choice([2, 4.2, 6]), "minutes": 20})

    def _fault(self, fault: str | None = None, for_s: int | None = None) -> str:
        name, fault = self.chance.choice(list(self.home.rig.emulators)), fault or self.chance.choice(FAULTS)
        self._note(f"{name} is {fault}")
        self.home.fail(name, fault)
        self._later(for_s or self._span_s(60, 900), f"{name} is sound", lambda: self.home.fail(name, None))
        return name

    def _blip(self) -> None:
        self._fault(self.chance.choice(["silent", "garbage"]), self._span_s(2, 40))

    def _reboot(self) -> None:
        self.home.rig.emulators[self._fault("silent", 45)].reboot()

    def _broker(self) -> None:
        home = self.home
        link = home.street_link if home.neighbours and self.chance.random() < 0.6 else home.link
        if home.running and link.connected:
            self._note("the broker is away")
            link.disconnect()
            self._later(self._span_s(5, 200), "the broker is back", link.reconnect)

    def _restart(self) -> None:
        if self.home.running:
            crash = self.chance.random() < 0.5
            self._note("the controller crashes" if crash else "the controller stops")
            self.home.stop(crash)
            self._later(self._span_s(3, 100), "the controller starts", self.home.start)

    def _solver(self) -> None:
        if self.home.running and not self.solver_broken:
            backend, self.solver_broken = self.home.runtime.think(lambda planner: planner.backend), True
            self._note("the solver fails")
            vars(backend)["solve"] = _broken_solver
            self._later(self._span_s(60, 5000), "the solver works", lambda: self._mend(backend))

    def _mend(self, backend: object) -> None:
        del vars(backend)["solve"]
        self.solver_broken = False

    def _clock(self) -> None:
        clock = self.home.clock
        clock.error_s = self.chance.choice((-1, 1)) * self._span_s(10, 1.5e9)
        self._note(f"the clock is off by {clock.error_s} s")
        self._later(self._span_s(30, 900), "the clock is set", lambda: setattr(clock, "error_s", 0.0))


def _broken_solver(problem: Any) -> Any:
    raise FloatingPointError("an injected fault")
