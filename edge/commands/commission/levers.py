"""What can be moved, and how far. A level is the power that a thing adds at the grid meter, so PV's is negative."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from drivers.device import Values
from edge.commands.commission.record import Source, Trial
from edge.core.assets.cars.charger import LEAST_A, Charger
from edge.site import Site
from edge.site.bindings import BATTERIES, bindings_for
from edge.site.devices import Device

STEP_KW, STEP_A = 1.0, 6.0
LEAST_STEP_KW = 0.25
_SOC_MARGIN, _TAPER_SOC = 0.03, 0.9
_TRIAL_KWH = 0.15  # the most that a trial moves
_LEAST_SUN_KW = 1.2

Latest = Mapping[str, Values]


class Room(NamedTuple):
    """By how much the grid flow may fall and rise. Either is negative beyond a limit."""

    down_kw: float
    up_kw: float
    down_a: float
    up_a: float
    grid_kw: float

    def after(self, move_kw: float, voltage_v: float) -> "Room":
        """A move that is yet to happen uses room up, but makes none."""
        down_kw, up_kw, a_per_kw = max(-move_kw, 0.0), max(move_kw, 0.0), 1000 / voltage_v
        used = (down_kw, up_kw, down_kw * a_per_kw, up_kw * a_per_kw, 0.0)
        return Room(*(had - gone for had, gone in zip(self, used, strict=True)))


class Unfit(Exception):
    """Why a thing cannot be tried now."""


class Lever:
    relief_kw: float | None = None  # where to put it in an overload; None hands it back
    dwell_s = 0.0  # that a level must last
    patience_s = 35.0  # for an order to show

    def __init__(self, site: Site, table: Any, device: Device, serving: list[str], trial: Trial) -> None:
        self.table, self.device, self.trial, self._serving = table, device, trial, serving
        self._site, self._kw_per_a = site, site.grid.voltage_v / 1000  # at worst it is all on one phase

    def reading(self, latest: Latest, key: str) -> Any:
        return next((latest[name][key] for name in self._serving if latest[name].get(key) is not None), None)

    def flow_kw(self, latest: Latest) -> float:
        source = self.trial.source
        return source.factor * (latest[source.device].get(source.key) or 0.0) if source else 0.0

    def reach_kw(self, from_kw: float, room: Room) -> tuple[float, float]:
        """The lowest and highest level that the grid's limits allow."""
        down_kw, up_kw = min(room.down_kw, room.down_a * self._kw_per_a), min(room.up_kw, room.up_a * self._kw_per_a)
        return from_kw - down_kw + 0.1, from_kw + up_kw - 0.1

    def allowed_kw(self, wanted_kw: float, from_kw: float, room: Room) -> float:
        """As near as may be to the wanted level. A limit that is broken already forces no move."""
        lowest_kw, highest_kw = self.reach_kw(from_kw, room)
        return min(max(wanted_kw, min(lowest_kw, from_kw)), max(highest_kw, from_kw))

    def offends(self, level_kw: float, room: Room) -> bool:
        """Whether a limit is broken that letting go of this level could mend."""
        return min(room.up_kw, room.up_a) < -0.05

    def arrived(self, moved_kw: float, change_kw: float) -> bool:
        return moved_kw / change_kw > 0.25

    def spans_kw(self, latest: Latest, room: Room) -> list[tuple[float, float]]:
        """Pairs of a first level and a far one. The next pair is for a device that does not move in this one."""
        raise NotImplementedError

    def telling_kw(self, span_kw: tuple[float, float], latest: Latest, room: Room) -> float:
        """A level that it would not choose for itself."""
        return span_kw[1]

    def orders(self, level_kw: float, latest: Latest, grid_kw: float) -> Values:
        raise NotImplementedError


class Battery(Lever):
    def arrived(self, moved_kw: float, change_kw: float) -> bool:
        """One that ignores orders follows the kettle, so waiting for any move would put the steps in time with it."""
        return abs(moved_kw / change_kw - 1) < 0.25

    def spans_kw(self, latest: Latest, room: Room) -> list[tuple[float, float]]:
        table, modes = self.table, getattr(self.device, "modes", None)
        if modes and "{power" not in str(modes) and "battery_kw" not in (self.device.setpoints or ()):
            raise Unfit("it has only fixed modes, and so takes no small step")
        lowest_kw, highest_kw = self.bounds_kw(latest, room)
        if (rest_kw := self.rest_kw(latest, room)) is None:
            raise Unfit("it is needed to keep the grid within its limits; try again after dark, with less switched on")
        soc = table.initial_soc if (soc := self.reading(latest, "soc")) is None else soc
        ends_kw = [min(rest_kw + STEP_KW, highest_kw), max(rest_kw - STEP_KW, lowest_kw)]
        ends_kw.sort(key=lambda kw: (-round(abs(kw - rest_kw), 1), kw if soc > 0.7 else -kw))
        if not (spans_kw := [(rest_kw, kw) for kw in ends_kw if abs(kw - rest_kw) >= LEAST_STEP_KW]):
            raise Unfit("its charge, its settings and the grid's limits leave no room for a step either way")
        return spans_kw

    def bounds_kw(self, latest: Latest, room: Room) -> tuple[float, float]:
        table, now_kw = self.table, self.flow_kw(latest)
        soc = table.initial_soc if (soc := self.reading(latest, "soc")) is None else soc
        margin, surplus_kw = _SOC_MARGIN + _TRIAL_KWH / table.capacity_kwh, now_kw - room.grid_kw
        gives_kw = table.discharge_kw * (soc - margin > max(table.min_soc, table.reserve_soc))
        takes_kw = table.charge_kw * (soc + margin < table.max_soc and soc < _TAPER_SOC)
        gives_kw = min(gives_kw, math.inf if table.grid_discharging else max(-surplus_kw - 0.1, 0.0))
        takes_kw = min(takes_kw, math.inf if table.grid_charging else max(surplus_kw - 0.1, 0.0))
        if table.hybrid_ac_kw:  # the sun has the first claim on the inverter
            sun_kw = sum(values.get("pv_kw") or 0.0 for values in latest.values())
            gives_kw = min(gives_kw, max(table.hybrid_ac_kw - sun_kw - 0.1, 0.0))
        own_kw = [self.reading(latest, key) for key in ("discharge_limit_kw", "charge_limit_kw")]
        gives_kw, takes_kw = (a if b is None else min(a, b) for a, b in zip((gives_kw, takes_kw), own_kw, strict=True))
        lowest_kw, highest_kw = self.reach_kw(now_kw, room)
        return max(min(lowest_kw, now_kw), -gives_kw), min(max(highest_kw, now_kw), takes_kw)

    def rest_kw(self, latest: Latest, room: Room) -> float | None:
        """Idle, unless a limit needs it."""
        lowest_kw, highest_kw = self.bounds_kw(latest, room)
        return min(max(0.0, lowest_kw), highest_kw) if lowest_kw <= highest_kw else None

    def allowed_kw(self, wanted_kw: float, from_kw: float, room: Room) -> float:
        if not self.table.grid_charging and wanted_kw > 0:
            wanted_kw = min(wanted_kw, max(from_kw - room.grid_kw - 0.05, 0.0))
        if not self.table.grid_discharging and wanted_kw < 0:
            wanted_kw = max(wanted_kw, min(from_kw - room.grid_kw + 0.05, 0.0))
        return super().allowed_kw(wanted_kw, from_kw, room)

    def offends(self, level_kw: float, room: Room) -> bool:
        barred = not (self.table.grid_charging if level_kw > 0 else self.table.grid_discharging)
        trades = barred and level_kw != 0 and math.copysign(1, level_kw) * room.grid_kw > 0.15
        return trades or min(room.down_kw, room.up_kw, room.down_a, room.up_a) < -0.1

    def telling_kw(self, span_kw: tuple[float, float], latest: Latest, room: Room) -> float:
        surplus_kw, (rest_kw, far_kw) = self.flow_kw(latest) - room.grid_kw, span_kw
        return max((rest_kw + share * (far_kw - rest_kw) for share in (0.9, 0.5)), key=lambda kw: abs(kw - surplus_kw))

    def orders(self, level_kw: float, latest: Latest, grid_kw: float) -> Values:
        """An inverter that is told a grid flow steers by its own meter, so that is the one to count from."""
        own, grid = latest[self.device.name], self._site.grid
        house_kw = (grid_kw if own.get("grid_kw") is None else own["grid_kw"] or 0.0) - self.flow_kw(latest)
        orders: Values = dict.fromkeys(("battery_kw", "battery_low_kw", "battery_high_kw"), level_kw)
        orders["grid_kw"] = min(max(house_kw + level_kw, -grid.export_limit_kw), grid.import_limit_kw)
        return orders | {"battery_following": False}


class Car(Lever):
    """One that can switch is tried on one phase, which is the smaller step and shows how it is wired."""

    relief_kw, patience_s = 0.0, 45.0

    def __init__(self, site: Site, table: Any, device: Device, serving: list[str], trial: Trial) -> None:
        super().__init__(site, table, device, serving, trial)
        charger = Charger(table, site)
        wired = (table.phases or 2) if site.grid.phases == 2 else charger.wired
        self._phases = 1 if charger.switches else wired
        self._most_a = math.floor(table.charge_kw / self._kw_per_a / wired + 0.05)
        self._least_a = max(LEAST_A, math.ceil(table.min_kw / self._kw_per_a / wired - 0.05))
        self._kw_per_a = trial.kw_per_a = self._kw_per_a * self._phases
        if table.kind in ("on_off", "block"):
            self._least_a, self.dwell_s = self._most_a, table.dwell_minutes * 60
        self.least_kw = self._least_a * self._kw_per_a

    def spans_kw(self, latest: Latest, room: Room) -> list[tuple[float, float]]:
        if self.reading(latest, "plugged") is False:
            raise Unfit("no car is plugged in")
        least_kw, far_kw = self.least_kw, min(self._least_a + STEP_A, self._most_a) * self._kw_per_a
        return [*[(least_kw, far_kw)] * (far_kw - least_kw >= 2 * self._kw_per_a), (0.0, least_kw)]

    def allowed_kw(self, wanted_kw: float, from_kw: float, room: Room) -> float:
        """Whole amps, which every charger can give."""
        most_kw = min(self.reach_kw(from_kw, room)[1] + 0.1, from_kw + max(STEP_A, self._least_a) * self._kw_per_a)
        current_a = min(round(wanted_kw / self._kw_per_a), math.floor(most_kw / self._kw_per_a + 1e-6))
        return current_a * self._kw_per_a if current_a >= self._least_a else 0.0

    def offends(self, level_kw: float, room: Room) -> bool:
        return level_kw > 0 and super().offends(level_kw, room)

    def telling_kw(self, span_kw: tuple[float, float], latest: Latest, room: Room) -> float:
        levels_kw = [self.allowed_kw(kw, self.flow_kw(latest), room) for kw in span_kw]
        safe_kw = self.device.safe_current_a * self._kw_per_a
        level_kw = max(levels_kw, key=lambda kw: abs(kw - safe_kw))
        return level_kw if abs(level_kw - safe_kw) >= 2 * self._kw_per_a else 0.0

    def orders(self, level_kw: float, latest: Latest, grid_kw: float) -> Values:
        return {"ev_current_a": round(level_kw / self._kw_per_a), "ev_phases": 1 if self._phases == 1 else 3}


class Switch(Lever):
    relief_kw = 0.0

    def spans_kw(self, latest: Latest, room: Room) -> list[tuple[float, float]]:
        table, temperature_c = self.table, self.reading(latest, "temperature_c")
        self.dwell_s = table.dwell_minutes * 60
        if table.critical or getattr(table, "floor_kw", 0):
            raise Unfit("it must not be switched off")
        running = self.flow_kw(latest) > 0.1 * table.power_kw
        if self.trial.kind == "thermal" and temperature_c is not None:
            spare_c = (
                temperature_c - table.min_c if (table.kind == "cooling") != running else table.max_c - temperature_c
            )
            if spare_c < table.power_kw * table.cop * (self.dwell_s + 120) / 3600 / table.capacity_kwh_per_c:
                raise Unfit("switching it could take the temperature past its limit")
        return [(table.power_kw, 0.0) if running else (0.0, table.power_kw)]

    def allowed_kw(self, wanted_kw: float, from_kw: float, room: Room) -> float:
        on = (
            wanted_kw > self.table.power_kw / 2
            and max(self.reach_kw(from_kw, room)[1], from_kw / 0.9) >= self.table.power_kw
        )
        return self.table.power_kw * on

    def offends(self, level_kw: float, room: Room) -> bool:
        return level_kw > 0 and super().offends(level_kw, room)

    def orders(self, level_kw: float, latest: Latest, grid_kw: float) -> Values:
        return {"on": level_kw > 0, "power_kw": level_kw}


class Pv(Lever):
    """Both levels lie below the sun, so that a passing cloud changes nothing."""

    def spans_kw(self, latest: Latest, room: Room) -> list[tuple[float, float]]:
        now_kw = self.flow_kw(latest)
        if -now_kw < _LEAST_SUN_KW:
            raise Unfit(f"the PV gives less than {_LEAST_SUN_KW} kW")
        lowest_kw, highest_kw = self.reach_kw(now_kw, room)
        first_kw = min(max(now_kw + min(STEP_KW, -0.3 * now_kw), lowest_kw), 0.0)
        far_kw = min(first_kw + STEP_KW, highest_kw, -0.1)
        if far_kw - first_kw < LEAST_STEP_KW:
            raise Unfit("the grid's limits leave no room for a step")
        return [(first_kw, far_kw)]

    def orders(self, level_kw: float, latest: Latest, grid_kw: float) -> Values:
        return {"pv_limit_kw": -level_kw}


_KINDS: dict[str, type[Lever]] = {"battery": Battery, "ev": Car, "thermal": Switch, "curtailable": Switch}
_LEFT_ALONE = {"deferrable": "starting it would begin a whole run", "generator": "a generator is never started"}


def find_levers(site: Site, provides: Mapping[str, set[str]], controls: Mapping[str, set[str]]) -> list[Trial | Lever]:
    """In the order of trying. What cannot be moved at all is a trial that says why."""
    found = list(_assets(site, provides, controls))
    suns = [Source(name, "pv_kw", -1.0) for name, keys in provides.items() if "pv_kw" in keys]
    for device in site.device if site.pv and site.pv.curtailable else ():
        if "pv_limit_kw" in controls[device.name]:
            own = [sun for sun in suns if sun.device == device.name] or suns
            trial = Trial("pv", "pv", device.name, own[0] if len(own) == 1 else None)
            found.append(Pv(site, site.pv, device, [device.name], trial))
    trials = [it.trial if isinstance(it, Lever) else it for it in found]
    flows = [trial.source for trial in trials if trial.source and trial.source.key != "on"] + suns
    if not site.battery:
        flows += [Source(name, "battery_kw", 1.0) for name, keys in provides.items() if "battery_kw" in keys]
    for trial in trials:
        trial.others = [flow for flow in dict.fromkeys(flows) if flow != trial.source]
    return sorted(found, key=lambda it: isinstance(it, Switch))


def _assets(site: Site, provides: Mapping[str, set[str]], controls: Mapping[str, set[str]]) -> Iterator[Trial | Lever]:
    devices = {device.name: device for device in site.device}
    for binding in bindings_for(site):
        family = binding.family
        kind, table = next((k, t) for k in family.tables for t in getattr(site, k) if t.name == binding.asset)
        serving = [name for name in binding.devices if binding.accepts(provides[name])]
        rated_kw = max(table.charge_kw, table.discharge_kw or 0) if kind in ("battery", "ev") else table.power_kw
        shown = ((family.readings[0], -1.0 if kind == "generator" else 1.0), ("on", rated_kw))
        source = next((Source(name, *it) for it in shown for name in serving if it[0] in provides[name]), None)
        steering = next((name for name in serving if not controls[name].isdisjoint(family.setpoints)), "")
        trial = Trial(kind, table.name, steering, source, phase=table.phase, rated_kw=rated_kw)
        if steering and kind in _KINDS:
            trial.holds_grid = family is BATTERIES and "grid_kw" in controls[steering] & provides[steering]
            yield _KINDS[kind](site, table, devices[steering], serving, trial)
        else:
            trial.cut_short = _LEFT_ALONE.get(kind, "no device that answers can control it")
            yield trial
