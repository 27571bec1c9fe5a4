"""The test itself: each device in turn is stepped up and down, left without orders, and released."""

import itertools
import math
from collections.abc import Callable, Collection

from drivers.device import Values
from edge.commands.commission import measuring
from edge.commands.commission.crew import Crew, Stopped
from edge.commands.commission.headroom import Headroom
from edge.commands.commission.levers import LEAST_STEP_KW, Battery, Car, Lever, Room, Unfit, find_levers
from edge.commands.commission.measuring import own_ratio, own_signal
from edge.commands.commission.record import Step, Wait
from edge.commands.commission.verdicts import judge
from edge.commands.commission.watchdogs import known_watchdog_s
from edge.site import Site

SURVEY_S, LONGEST_SURVEY_S = 12.0, 90.0
MOST_STEPS = 14
LONGEST_WATCHDOG_S = 300.0
_SHARES = (1.0, 0.0, 0.7, 0.0, 1.0, 0.3, 1.0, 0.0, 0.65, 0.0)  # of the span
_EXTRA_S = (2.0, 5.0, 1.0, 3.0, 17.0, 21.0, 15.0, 19.0)  # the later holds are long, for a meter that is slow
_OVERLOAD_S, _ROOM_PATIENCE_S = 2.0, 240.0
_USUAL_WATCHDOG_S = 60.0
_CATCH_UP_S = 12.0
_BLIND_ROOM_KW = 3.0
_AMPLE_KW, _AMPLE_A = 6.0, 15.0


class _Overload(Exception):
    pass


class Procedure:
    def __init__(self, site: Site, crew: Crew, only: Collection[str], say: Callable[[str], object]) -> None:
        self._site, self._crew, self._record, self._only, self._say = site, crew, crew.record, only, say
        self._clock = crew.clock
        self._levels: dict[Lever, float] = {}  # all that is being held
        self._levers: list[Lever] = []
        self._waited_s = 0.0
        self._overloads_s: list[float] = []

    def run(self) -> None:
        """Raises Stopped if it cannot go on. The caller hands the devices back, however it ends."""
        levers = self._levers = self._survey()
        for lever in levers:
            lever.trial.cut_short = "the commissioning was stopped"
        for lever in levers:
            self._say(f"Trying {lever.trial.asset} through {lever.device.name}.")
            try:
                self._try(lever)
                lever.trial.cut_short = ""
            except _Overload:
                lever.trial.cut_short = "the grid meter was not heard"
            except Unfit as reason:
                lever.trial.cut_short = str(reason)
            self._let_go(
                [*self._levels, *[lever] * (lever.device.name in self._crew.orders or bool(lever.trial.steps))]
            )
            self._pass(8.0 * bool(lever.trial.steps))

    def _survey(self) -> list[Lever]:
        site, record, drivers = self._site, self._record, self._crew.drivers
        self._say("Listening to every device.")
        began_s = self._clock()
        self._pass(SURVEY_S)
        while self._clock() - began_s < LONGEST_SURVEY_S and not all(log.samples for log in record.logs.values()):
            self._crew.round()
        provides = {name: set(driver.provides) for name, driver in drivers.items()}
        found = find_levers(site, provides, {name: set(driver.controls) for name, driver in drivers.items()})
        found = [it for it in found if not self._only or (isinstance(it, Lever) and it.device.name in self._only)]
        record.trials = [it.trial if isinstance(it, Lever) else it for it in found]
        measured = {key for keys in provides.values() for key in keys}
        wanted = {key for key, there in (("pv_kw", site.pv), ("battery_kw", site.battery)) if there}
        record.all_measured = wanted <= measured and not site.generator
        record.sun_unseen = "pv_kw" in wanted - measured
        flows = [flow for trial in record.trials[:1] for flow in (trial.source, *trial.others) if flow]
        self._headroom = Headroom(site, record, flows)
        if not self._headroom.meter and not all(log.samples for log in record.logs.values()):
            raise Stopped("a device that may be the grid meter does not answer, so the limits cannot be watched")
        return [it for it in found if isinstance(it, Lever)]

    def _try(self, lever: Lever) -> None:
        trial, self._waited_s = lever.trial, 0.0
        if not (trial.source or self._headroom.meter):
            raise Unfit("nothing measures it")
        self._pause_cars(lever)
        for span_kw in lever.spans_kw(self._crew.latest(), self._await_room(lever)):
            trial.steps = []
            if self._step_through(lever, span_kw):
                break
        verdict = judge(self._record, trial, self._headroom.meter)
        if verdict.meter_gain and verdict.fit and len(verdict.fit.votes) > 2:
            self._headroom.gain = 1.0 if 0.2 < verdict.meter_gain < 1.3 else verdict.meter_gain
        if (ratio := own_ratio(self._record, trial)) and abs(ratio) > 0.05:
            self._try_lapses(lever, span_kw, max(0.25 * abs(ratio * (span_kw[1] - span_kw[0])), 0.04))

    def _pause_cars(self, lever: Lever) -> None:
        """Only where they leave too little room for its steps."""
        latest = self._crew.latest()
        room, cars = self._headroom.room(latest), [it for it in self._levers if isinstance(it, Car) and it is not lever]
        drawing = [car for car in cars if car.flow_kw(latest) > 0.5]
        if drawing and room and (room.up_kw < _AMPLE_KW or room.up_a < _AMPLE_A):
            self._levels |= dict.fromkeys(drawing, 0.0)
            for _ in range(20):
                self._round(drawing[0])
            self._headroom.note_move(self._clock() - 20, self._clock())

    def _step_through(self, lever: Lever, span_kw: tuple[float, float]) -> bool:
        """False if nothing moved, so that another span is worth a try."""
        trial, (first_kw, far_kw) = lever.trial, span_kw
        shares, idle_since_s = itertools.cycle(_SHARES), self._clock()
        while len(trial.steps) < (1 if lever.dwell_s > 30 else MOST_STEPS):
            try:
                if lever not in self._levels or self._loose_batteries(lever):
                    self._take_hold(lever, self._levels.get(lever, first_kw))
                from_kw, room = self._levels[lever], self._round(lever)
                level_kw = lever.allowed_kw(first_kw + next(shares) * (far_kw - first_kw), from_kw, room)
                if abs(level_kw - from_kw) < max(0.6 * LEAST_STEP_KW, 0.3 * abs(far_kw - first_kw)):
                    if self._clock() - idle_since_s > _ROOM_PATIENCE_S / 2:
                        raise self._cramped("the grid's limits left no room for a step")
                    if trial.kw_per_a and self._clock() - idle_since_s > _ROOM_PATIENCE_S / 6:
                        first_kw, far_kw = 0.0, max(first_kw, from_kw)  # there is no room above its least current
                    continue
                trial.steps.append(self._hold(lever, level_kw, _EXTRA_S[len(trial.steps) % len(_EXTRA_S)]))
                idle_since_s = self._clock()
            except _Overload:
                self._relieve(lever)
                idle_since_s = self._clock()
                continue
            verdict = judge(self._record, trial, self._headroom.meter)
            if verdict.settled:
                return not verdict.unmoved
        return True

    def _take_hold(self, lever: Lever, level_kw: float) -> None:
        """Batteries are held too, or they would make up for each step and hide it from the meter."""
        room = self._await_room(lever)
        from_kw = self._levels.get(lever, lever.flow_kw(self._crew.latest()))
        level_kw = lever.allowed_kw(level_kw, from_kw, room)
        self._levels |= self._loose_batteries(lever, level_kw - from_kw)
        self._hold(lever, level_kw, 4.0)

    def _loose_batteries(self, lever: Lever, its_move_kw: float = 0.0) -> dict[Lever, float]:
        """Those that could be held now, and at what level. They share the room that the lever's move leaves."""
        latest, voltage_v, rests_kw = self._crew.latest(), self._site.grid.voltage_v, dict[Lever, float]()
        if (room := self._headroom.room(latest)) is None:
            return {}
        room = room.after(its_move_kw, voltage_v)
        for it in self._levers:
            if isinstance(it, Battery) and it not in (lever, *self._levels):
                rest_kw = it.rest_kw(latest, room)
                if rest_kw is not None and not it.offends(rest_kw, room):
                    rests_kw[it], room = rest_kw, room.after(rest_kw - it.flow_kw(latest), voltage_v)
        return rests_kw

    def _hold(self, lever: Lever, level_kw: float, extra_s: float) -> Step:
        """Until the device's own reading has come to rest, and the meter has had time to show that."""
        at_s, before, headroom = self._clock(), self._shown_kw(), self._headroom
        first = lever not in self._levels
        start_kw = lever.flow_kw(self._crew.latest())
        change_kw = level_kw - self._levels.get(lever, start_kw)
        self._levels[lever] = level_kw
        rested_s, last_kw, size_kw = at_s, start_kw, max(abs(change_kw), LEAST_STEP_KW)
        own_period_s = min(own_signal(self._record, lever.trial).period_s() or 1.0, 6.0)
        while self._clock() - at_s < lever.patience_s + 20 * (self._clock() - rested_s < 5):
            self._round(lever, before, size_kw)
            now_kw = lever.flow_kw(self._crew.latest())
            if abs(now_kw - last_kw) > 0.12 * max(size_kw, abs(now_kw - start_kw)):
                rested_s, last_kw = self._clock(), now_kw
            there = not change_kw or (first and abs(now_kw - level_kw) < 0.2 * size_kw)
            arrived = there or lever.arrived(now_kw - start_kw, change_kw)
            if arrived and self._clock() - rested_s > own_period_s + 1:
                break
            if not lever.trial.source and self._clock() - at_s > 10:
                break
        meter = self._record.signal(headroom.meter, "grid_kw") if headroom.meter else None
        period_s = measuring.meter_period_s(meter) if meter else 0.0
        until_s = max(self._clock() + period_s + extra_s, at_s + (0 if first or lever.dwell_s > 30 else lever.dwell_s))
        while self._clock() < until_s:
            self._round(lever, before, size_kw)
        headroom.note_move(at_s, self._clock())
        lever.trial.refusal = self._crew.refusals.get(lever.device.name, "")
        return Step(round(at_s, 2), round(self._clock() - 0.5, 2), level_kw, change_kw)

    def _try_lapses(self, lever: Lever, span_kw: tuple[float, float], tolerance_kw: float) -> None:
        trial, crew = lever.trial, self._crew
        known_s = known_watchdog_s(lever.device, lever.orders(0.0, crew.latest(), 0.0))
        trial.expects_watchdog, watchdog_s = known_s is not None, known_s or lever.device.watchdog_seconds
        for test in ("watchdog", "release"):
            if test == "watchdog" and watchdog_s > LONGEST_WATCHDOG_S:
                continue
            while not getattr(trial, test):
                try:
                    if lever.dwell_s > 30 and not self._see_out_dwell(lever, watchdog_s * (test == "watchdog")):
                        return
                    if lever.dwell_s <= 30:
                        self._hold_telling(lever, span_kw)
                    awaited = (
                        f"its watchdog, due within {watchdog_s:.0f} s" if test == "watchdog" else "its release to show"
                    )
                    self._say(f"  Waiting for {awaited}.")
                    wait = self._await_lapse(lever, test == "watchdog", watchdog_s, tolerance_kw)
                    if test == "watchdog" and isinstance(lever, Car) and self._stayed_paused(lever, wait):
                        self._take_hold(lever, lever.least_kw)
                        if self._levels[lever]:
                            wait = self._await_lapse(lever, True, watchdog_s, tolerance_kw)
                    setattr(trial, test, wait)
                except _Overload:
                    self._relieve(lever)

    def _stayed_paused(self, lever: Lever, wait: Wait) -> bool:
        left_s = measuring.left_after_s(self._record, lever.trial, wait)
        return left_s is None and lever.dwell_s <= 30 and measuring.paused(self._record, lever.trial, wait)

    def _see_out_dwell(self, lever: Lever, lead_s: float) -> bool:
        """A load is switched only once. False if it has gone back already."""
        level_kw, running = (
            lever.trial.steps[-1].level_kw,
            lever.flow_kw(self._crew.latest()) > 0.1 * lever.trial.rated_kw,
        )
        if running != (level_kw > 0):
            return False
        self._levels.setdefault(lever, level_kw)
        while self._clock() < lever.trial.steps[-1].at_s + lever.dwell_s - lead_s / 2:
            self._round(lever)
        return True

    def _hold_telling(self, lever: Lever, span_kw: tuple[float, float]) -> None:
        if lever not in self._levels or self._loose_batteries(lever):
            self._take_hold(lever, self._levels.get(lever, span_kw[0]))
        room = self._round(lever)
        level_kw = lever.allowed_kw(lever.telling_kw(span_kw, self._crew.latest(), room), self._levels[lever], room)
        if abs(level_kw - self._levels[lever]) > 0.3 * abs(span_kw[1] - span_kw[0]):
            self._hold(lever, level_kw, 0.0)

    def _await_lapse(self, lever: Lever, silent: bool, watchdog_s: float, tolerance_kw: float) -> Wait:
        crew, name, level_kw = self._crew, lever.device.name, self._levels[lever]
        self._levels = {other: kw for other, kw in self._levels.items() if other.device is not lever.device}
        (crew.abandon if silent else crew.release)(name)
        wait = Wait(round(self._clock(), 2), math.inf, tolerance_kw)

        def left_within(seconds: float) -> bool:
            until_s = self._clock() + seconds
            while self._clock() < until_s:
                self._round(lever, lapsing_kw=level_kw)
                if measuring.left_after_s(self._record, lever.trial, wait) is not None:
                    return True
            return False

        if not left_within(lever.patience_s + watchdog_s * silent) and silent and lever.trial.expects_watchdog:
            # Some watchdogs take any request for a sign of life.
            room = self._round(lever, lapsing_kw=level_kw)
            if name != self._headroom.meter or min(room.up_kw, room.up_a * 0.23) >= _BLIND_ROOM_KW:
                crew.unheard.add(name)
                try:
                    until_s = self._clock() + max(watchdog_s, _USUAL_WATCHDOG_S) + lever.patience_s / 2
                    while self._clock() < until_s:
                        crew.round() if name == self._headroom.meter else self._round(lever, lapsing_kw=level_kw)
                finally:
                    crew.unheard.clear()
                crew.round()
                left_within(12.0)
        for _ in range(5):
            self._round(lever, lapsing_kw=level_kw)
        return wait._replace(until_s=round(self._clock(), 2))

    def _shown_kw(self) -> float:
        meter = self._headroom.meter
        return (self._crew.latest()[meter].get("grid_kw") or 0.0) if meter else 0.0

    def _round(
        self, lever: Lever, before_kw: float = math.nan, step_kw: float = 0.0, lapsing_kw: float | None = None
    ) -> Room:
        """One round with the levels that are held. Raises _Overload rather than go on beyond a limit."""
        crew, since_s = self._crew, self._clock()
        while True:
            latest, room = crew.latest(), self._headroom.room(crew.latest())
            orders: dict[str, Values] = {}
            for held, level_kw in self._levels.items():
                orders.setdefault(held.device.name, {}).update(
                    held.orders(level_kw, latest, room.grid_kw if room else 0)
                )
            crew.orders = dict(orders)
            crew.round()
            self._look_back()
            if (room := self._headroom.room(crew.latest())) is None:
                raise _Overload
            if offending := [it for it, kw in self._levels.items() if it is not lever and it.offends(kw, room)]:
                self._let_go(offending)
                self._overloads_s.append(self._clock())
            jumped = self._headroom.looks_tenfold(abs(self._shown_kw() - before_kw), step_kw)
            if jumped or not lever.offends(self._levels.get(lever, lapsing_kw or 0.0), room):
                return room
            if self._clock() - since_s > _OVERLOAD_S:
                raise _Overload

    def _look_back(self) -> None:
        """At an overload, once the devices' readings have caught up with the meter's."""
        while self._overloads_s and self._clock() > self._overloads_s[0] + _CATCH_UP_S:
            at_s = self._overloads_s.pop(0)
            self._headroom.note_move(at_s, at_s + _CATCH_UP_S)

    def _relieve(self, lever: Lever) -> None:
        self._overloads_s.append(self._clock())
        self._say("  The grid is at a limit, or its meter is not heard: backing off.")
        self._let_go([held for held in (*self._levels, lever) if held.relief_kw is None])
        self._levels.pop(lever, None)
        if lever.relief_kw is not None:
            self._crew.orders[lever.device.name] = lever.orders(lever.relief_kw, self._crew.latest(), 0.0)
        if lever.dwell_s > 30:
            raise Unfit("the grid's limits were reached while it ran")
        self._waited_s += 30
        self._pass(_CATCH_UP_S + 1)
        self._look_back()
        self._await_room(lever)

    def _await_room(self, lever: Lever) -> Room:
        while True:
            room = self._headroom.room(self._crew.latest())
            if room and self._waited_s < _ROOM_PATIENCE_S and not lever.offends(0.0, room):
                return room
            if self._waited_s >= _ROOM_PATIENCE_S:
                if room is None:
                    raise Unfit("the grid meter was not heard")
                raise self._cramped("the grid was too often at a limit")
            self._waited_s += 1
            self._crew.round()

    def _cramped(self, cause: str) -> Unfit:
        shown = f"the meter now shows {self._shown_kw():.1f} kW"
        return Unfit(f"{cause}, and {shown}; check that figure, and try again after dark, with less switched on")

    def _let_go(self, levers: list[Lever]) -> None:
        for lever in levers:
            self._levels.pop(lever, None)
        for lever in levers:
            if not any(held.device is lever.device for held in self._levels):
                self._crew.release(lever.device.name)

    def _pass(self, seconds: float) -> None:
        until_s = self._clock() + seconds
        while self._clock() < until_s:
            self._crew.round()
