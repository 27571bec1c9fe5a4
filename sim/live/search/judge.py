"""Holds what really happens in a house against what the manual promises."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from drivers.flash import FORCING_WRITES
from edge.core.peers.member.member import CAP_SOURCE
from edge.site.bindings import bindings_for
from edge.site.community import Community
from sim.live.search.events import Script
from sim.plant.cars import SHORT_KWH, CarPart
from sim.plant.inverter import Inverter
from sim.plant.loads import ThermalPart
from sim.plant.part import Part

_SLACK_KW, _SLACK_A, _SLACK_SOC = 0.25, 1.0, 0.015
_NOTICING_S = 150  # for a device that has failed to be known as failed
_RECOVERY_S = 45  # for one that is back to be counted on
_FORGIVING = 0.25  # of each second without a breach, so that one which keeps coming back adds up
_STATUS_EVERY_S = 20
_LEAST_A = 6
_WRITES_AN_ORDER = 3

Breach = tuple[str, str, float]  # the rule, what it is about, and for how long it may last


class Finding(NamedTuple):
    time_s: float
    rule: str
    about: str


class Judge:
    """A breach counts once it has outlasted its allowance with no new event. Each is reported once."""

    def __init__(self, script: Script) -> None:
        home = script.home
        self.home, self.script, self.house, self.grid = home, script, home.house, home.site.grid
        self.findings: list[Finding] = []
        provided, voices = home.devices.provided, home.devices.voices
        self._meter = next(name for name, keys in provided.items() if "grid_kw" in keys)
        self._roofs = [name for name, keys in provided.items() if "pv_kw" in keys]
        self._devices = {binding.asset: binding.devices for binding in bindings_for(home.site)}
        self._by_mqtt = {device.name for device in home.site.device if device.profile == "mqtt"}
        self._quiet = {name for name in self._by_mqtt if voices[name].manner.on_change}
        slowest_s = max(voice.manner.period_s + voice.manner.delay_s for voice in voices.values())
        self.reaction_s = 15 + 2 * slowest_s + 4 * home.tick_s
        self._noticing_s = max(_NOTICING_S, 10 * home.site.control.stale_seconds)
        self._failed_s = dict.fromkeys(voices, -math.inf)  # when each was last seen to be at fault
        self._absent_s = self._misled_s = self._tight_s = self._status_s = -math.inf
        self._unsound: set[str] = set()
        self._found: set[tuple[str, str]] = set()
        self._lasted_s: dict[tuple[str, str], float] = {}
        self._from_status: list[Breach] = []
        self._switched: dict[str, tuple[bool, float]] = {}
        self._import_limit_kw, self._export_limit_kw = self.grid.import_limit_kw, self.grid.export_limit_kw

    def look(self) -> None:
        home, now_s = self.home, self.home.elapsed_s
        self._note_failures(now_s)
        self._count_promises(now_s)
        if not home.running:
            self._lasted_s.clear()
            return
        if now_s >= self._status_s:
            self._from_status = list(self._status())
            self._status_s = now_s + (_STATUS_EVERY_S if self._from_status else 3 * self.reaction_s)
        breaches = [*self._from_status, *self._blind()] if self._meter in self._unsound else list(self._breaches())
        self._time(breaches, now_s)
        self._dwell(now_s)
        if home.runtime.failed_ticks:
            self._find("a tick failed", "")

    def _breaches(self) -> Iterator[Breach]:
        yield from self._from_status
        yield from self._limits()
        yield from self._charge()
        yield from self._comfort()
        excused_s = max(self._misled_s, self.script.wished_until_s)
        if not self._unsound and self.home.elapsed_s > excused_s + self.reaction_s:
            yield from self._waste()

    def _note_failures(self, now_s: float) -> None:
        home = self.home
        for name, emulator in home.rig.emulators.items():
            if emulator.fault or (name in self._by_mqtt and not home.link.connected):
                self._failed_s[name] = now_s
        for station in home.runtime.equipment.stations:
            if station.flash_writes >= FORCING_WRITES - _WRITES_AN_ORDER:
                self._failed_s[station.name] = now_s
                self._find("a day's flash writes are spent", station.name)
            # One that speaks only on change may not have spoken yet.
            if station.name in self._quiet and (not station.reads or None in station.sample.values.values()):
                self._failed_s[station.name] = now_s
        recovery_s = _RECOVERY_S + 2 * home.tick_s
        self._unsound = {name for name, time_s in self._failed_s.items() if now_s < time_s + recovery_s}
        if not home.running:
            self._absent_s = now_s
        if home.clock.error_s or self.script.solver_broken:
            self._misled_s = now_s
        self._import_limit_kw, self._export_limit_kw = self.grid.import_limit_kw, self.grid.export_limit_kw
        for cap in home.runtime.controller.caps.values():
            self._import_limit_kw = min(self._import_limit_kw, cap.import_kw)
            self._export_limit_kw = min(self._export_limit_kw, cap.export_kw)

    def _time(self, breaches: list[Breach], now_s: float) -> None:
        tick_s, lasted = self.home.tick_s, self._lasted_s
        if now_s - self.script.stirred_s <= tick_s:
            lasted.clear()
        for key in list(lasted):
            lasted[key] -= _FORGIVING * tick_s
            if lasted[key] < -tick_s:
                del lasted[key]
        for rule, about, allowed_s in breaches:
            lasted[rule, about] = lasted_s = max(lasted.get((rule, about), 0.0), 0.0) + (1 + _FORGIVING) * tick_s
            if lasted_s > allowed_s + self._noticing_s * bool(self._unsound):
                self._find(rule, about)

    def _find(self, rule: str, about: str) -> None:
        if (rule, about) not in self._found:
            self._found.add((rule, about))
            self.findings.append(Finding(self.home.elapsed_s, rule, f"{self.home.site.site.name} {about}".strip()))

    def _reachable(self, part: Part) -> bool:
        return self._unsound.isdisjoint(self._devices[part.name])

    def _rationed(self, part: Part) -> bool:
        """A device whose settings are in flash is given more power only now and then."""
        return any(self.home.rig.emulators[name].flash_writes for name in self._devices[part.name])

    def _limits(self) -> Iterator[Breach]:
        house, grid = self.house, self.grid
        currents_a = house.currents_a() if grid.fuse_a else []
        over = [n for n, amps in enumerate(currents_a) if amps > (grid.fuse_a or 0) + _SLACK_A]
        if house.grid_kw > self._import_limit_kw - 1.5 or max(currents_a, default=0) > (grid.fuse_a or math.inf) - 6:
            self._tight_s = self.home.elapsed_s
        if any(self._could_relieve(phase) for phase in over):
            yield "the fuse is passed", "", self.reaction_s
        if house.grid_kw > self._import_limit_kw + _SLACK_KW and self._could_relieve(None):
            yield "the import limit is passed", "", self.reaction_s
        if -house.grid_kw > self._export_limit_kw + _SLACK_KW:
            pv = self.home.site.pv
            curtailable = pv and pv.curtailable and self._unsound.isdisjoint(self._roofs)
            selling = any(part.kw < -_SLACK_KW and self._reachable(part) for part in house.inverters)
            if selling or (curtailable and house.pv_kw - house.curtailed_kw > _SLACK_KW):
                yield "the export limit is passed", "", self.reaction_s

    def _could_relieve(self, phase: int | None) -> bool:
        for part in self.house.parts:
            if self._reachable(part) and (phase is None or part.phases[phase]):
                if part.kw > _SLACK_KW:
                    return True
                if isinstance(part, Inverter) and phase is None and not self._rationed(part):
                    gives_kw = min(part.limits_kw()[0], -part.ac_room_kw[0])
                    if part.soc > part.table.min_soc + 2 * _SLACK_SOC and part.kw > 2 * _SLACK_KW - gives_kw:
                        return True
        return False

    def _blind(self) -> Iterator[Breach]:
        """With no meter the limits cannot be held, but they must not stay passed by a charger above its least."""
        house, fuse_a = self.house, self.grid.fuse_a or math.inf
        if house.grid_kw > self._import_limit_kw + _SLACK_KW or max(house.currents_a()) > fuse_a + _SLACK_A:
            for car in house.cars:
                if self._reachable(car) and car.measure(int(self.home.clock.time_s))["ev_l1_a"] > _LEAST_A + _SLACK_A:
                    yield "a car overloads a site whose meter is lost", car.name, self.reaction_s

    def _charge(self) -> Iterator[Breach]:
        for battery in self.house.inverters:
            low, high = battery.table.min_soc - _SLACK_SOC, battery.table.max_soc + _SLACK_SOC
            passing = battery.kw < -_SLACK_KW if battery.soc < low else battery.soc > high and battery.kw > _SLACK_KW
            if passing and self._reachable(battery):
                yield "a limit of charge is passed", battery.name, 2 * self.reaction_s

    def _comfort(self) -> Iterator[Breach]:
        for part in self.house.parts:
            if isinstance(part, ThermalPart) and part.kw and self._reachable(part):
                too_hot = part.temperature_c > part.table.max_c + 1
                if too_hot:
                    yield "it heats above its band", part.name, 60 * part.table.dwell_minutes + self.reaction_s

    def _waste(self) -> Iterator[Breach]:
        house = self.house
        clipped_kw = max((part.ac_room_kw[0] - part.kw for part in house.inverters), default=0.0)
        spare_kw, patience_s = house.curtailed_kw - max(clipped_kw, 0.0), 3 * self.reaction_s
        if spare_kw > 2 * _SLACK_KW:
            if house.grid_kw > 2 * _SLACK_KW:
                yield "it buys while sun is curtailed", "", patience_s
            for battery in house.inverters:
                has_room = battery.soc < battery.table.max_soc - 2 * _SLACK_SOC
                if battery.kw < -2 * _SLACK_KW:
                    yield "a battery discharges while sun is curtailed", battery.name, patience_s
                elif has_room and battery.kw < battery.limits_kw()[1] - 1 and not self._rationed(battery):
                    yield "a battery waits while sun is curtailed", battery.name, 2 * patience_s
        visits = [(car, car.present(int(self.home.clock.time_s))) for car in house.cars if not car.kw]
        waiting = [car for car, visit in visits if visit and visit.short_kwh > SHORT_KWH]
        for car in waiting if not any(car.kw for car in house.cars) else ():
            least_kw = _LEAST_A * self.grid.voltage_v / 1000 * car.wired + 1
            patience_s = 120 * car.table.dwell_minutes + self.reaction_s
            if car.table.mode == "solar" and spare_kw > least_kw:
                yield "a car waits while sun is curtailed", car.name, patience_s
            if car.table.mode == "now" and self._room_kw(car) > least_kw:
                yield "no car charges though there is room", car.name, patience_s

    def _room_kw(self, car: CarPart) -> float:
        """What the limits leave to all cars together, with every other device as it is."""
        house, cars_kw = self.house, sum(part.kw for part in self.house.cars)
        room_kw = self._import_limit_kw - house.grid_kw + cars_kw
        if self.grid.fuse_a:
            spare_a = self.grid.fuse_a - max(house.currents_a())
            room_kw = min(room_kw, spare_a * self.grid.voltage_v / 1000 * car.wired + car.kw)
        return room_kw

    def _count_promises(self, now_s: float) -> None:
        """A target may be missed by no more than what troubles and limits took away, which no plan could foresee."""
        promises, hours = self.script.promises, self.home.tick_s / 3600
        for name, promise in list(promises.items()):
            car: CarPart = self.home.parts[name]
            quirks, most_kw = car.quirks, car.table.charge_kw
            could_kw = min(most_kw * min(quirks.car_phases / car.wired, 1), quirks.most_kw)
            rivals = sum(part.present(int(self.home.clock.time_s)) is not None for part in self.house.cars)
            troubled = self._unsound or now_s < max(self._absent_s, self._misled_s, self._tight_s) + 300
            promise.lost_kwh += hours * (most_kw - (0 if troubled else min(could_kw, self._room_kw(car) / rivals)))
            if now_s >= promise.due_s:
                del promises[name]
                if promise.outcome.delivered_kwh < 0.97 * promise.kwh - 0.1 - promise.lost_kwh:
                    self._find("a target is missed", name)
                self.home.unplug(name)

    def _dwell(self, now_s: float) -> None:
        """A limit may stop a load at once, and so may a long failure. Nothing may start one early."""
        for part in self.house.parts:
            if not isinstance(part, ThermalPart | CarPart):
                continue
            on, (was_on, since_s) = part.kw > 0.01, self._switched.get(part.name, (False, -math.inf))
            if on == was_on:
                continue
            self._switched[part.name] = (on, now_s)
            failed_s = max(self._absent_s, self._misled_s, *self._failed_s.values())
            excused_s = failed_s if on else max(failed_s, self._tight_s)
            if isinstance(part, CarPart):  # it starts late, is woken by a break, and stops at its target
                excused_s = max(excused_s, self.script.commanded_s, now_s * (not on or part.table.phase_switching))
            hasty = now_s - since_s < 60 * part.table.dwell_minutes - self.reaction_s
            if hasty and excused_s < since_s - self._noticing_s and since_s > self.reaction_s:
                self._find("a dwell time is cut short", part.name)

    def _status(self) -> Iterator[Breach]:
        home, house, now_s = self.home, self.house, self.home.elapsed_s
        status, troubles, patience_s = home.status(), home.troubles(), 2 * self.reaction_s + 2 * _STATUS_EVERY_S
        truth = {"grid": house.grid_kw, "load": house.load_kw, "pv": house.pv_kw - house.curtailed_kw}
        told = {name: status[f"{name}_kw"] for name in truth} | {a["name"]: a["kw"] for a in status["assets"]}
        truth |= {part.name: part.kw for part in house.parts}
        frozen = any(emulator.fault == "frozen" for emulator in home.rig.emulators.values())
        for name, kw in told.items() if not (troubles or frozen) else ():
            if kw is not None and abs(kw - truth[name]) > 3 * _SLACK_KW:
                yield "the status is untrue", name, patience_s
        for name, emulator in home.rig.emulators.items():
            quiet = home.devices.voices[name].manner.on_change
            if emulator.fault == "silent" and not quiet and f"devices/{name}" not in troubles:
                yield "a dead device is healthy", name, patience_s
        if not self._unsound and now_s > max(self._absent_s, self._misled_s) + patience_s:
            for name in troubles:
                yield "health complains of nothing", name, patience_s
        for asset in status["assets"]:
            waits = asset["kind"] == "ev" and "waits until" in asset["reason"] and not self._unsound
            if waits and min(truth[asset["name"]], house.grid_kw) > 1:
                dwell_s = 60 * home.parts[asset["name"]].table.dwell_minutes
                yield "a car buys while the page says that it waits", asset["name"], dwell_s + patience_s


class FeederJudge:
    """Each home's judge holds it to its share. This one sees that the shares fit the feeder."""

    def __init__(self, judges: Sequence[Judge], table: Community) -> None:
        self._judges, self._table = judges, table
        self.findings: list[Finding] = []
        self._over_s = 0.0

    def look(self) -> None:
        homes = [judge.home for judge in self._judges if judge.home.neighbours and not judge.home.clock.error_s]
        caps = [home.runtime.controller.caps[CAP_SOURCE] for home in homes]
        over = sum(cap.import_kw for cap in caps) > (self._table.import_limit_kw or math.inf) + 0.01
        over |= sum(cap.export_kw for cap in caps) > (self._table.export_limit_kw or math.inf) + 0.01
        self._over_s = self._over_s + homes[0].tick_s if over else 0.0
        if self._over_s > self._judges[0].reaction_s and not self.findings:
            self.findings.append(Finding(homes[0].elapsed_s, "the shares add up to more than the feeder's limit", ""))
