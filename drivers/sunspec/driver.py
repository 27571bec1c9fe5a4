"""Reads and controls whatever a SunSpec device turns out to offer."""

import math
from collections.abc import Hashable, Iterable, Mapping
from functools import partial

from drivers.device import GRID_CURRENTS, Clock, DeviceError, Driver, Options, Setpoints, Values
from drivers.links import bus_of
from drivers.modbus.link import Link, link_for
from drivers.portable.hold import Hold, attempt_all, band_kw
from drivers.portable.unit import MAX_READ, Unit
from drivers.protocols import Setup
from drivers.sunspec import controls, models
from drivers.sunspec.chain import Model, discover

DISCHARGING, CHARGING = 3, 4
SURVEY_EVERY_S = 600.0  # a battery or a rating can appear later, when the inverter wakes
# The setpoint that each function of the device answers to.
FUNCTIONS = {"band": "battery_low_kw", "w": "battery_kw", "var": "battery_kvar", "limit": "pv_limit_kw"}


class SunSpec(Driver):
    def __init__(self, options: Options, bus: Hashable, clock: Clock, link: Link, unit: int) -> None:
        super().__init__(options, bus, clock)
        self._unit = Unit(link, unit, self.flash, clock, max_gap=MAX_READ, either_function=True)
        self._models: dict[int, Model] = {}
        self._functions: dict[str, Model] = {}
        self._holds = {function: Hold(self._unit, options.watchdog_s / 3) for function in FUNCTIONS}
        self._storage: list[Model] = []
        self._rated_kw: float | None = None
        self._battery_kw = 0.0
        self._survey_due_s = -math.inf

    def _read(self) -> Values:
        self._survey()
        values: Values = {}
        meter, inverter = self._first(models.METERS), self._first(models.INVERTERS)
        ac = inverter.read() if inverter else {}
        if self._storage or self._is_symo_hybrid or (inverter and not meter and self.options.role == "battery"):
            values |= self._read_hybrid(ac)
        elif inverter:
            values |= {"pv_kw": _kilo(ac.get("w")), "produced_kwh": _kilo(ac.get("wh"))}
        if meter:
            values |= _meter_values(meter.read(), -1 if self.description.lower().startswith("solaredge") else 1)
        if not values:
            self._forget()
            raise DeviceError("the SunSpec device lists no inverter, meter or battery model")
        self._battery_kw = values.get("battery_kw") or 0.0
        return values

    def _read_hybrid(self, ac: Mapping[str, float]) -> Values:
        """An inverter's AC power is PV less battery, so the two must be told apart on the DC side."""
        points: dict[str, float] = {}
        for model in self._storage:
            points |= model.read()
        ac_kw, status = _kilo(ac.get("w")), points.get("status")
        values: Values = {"soc": points["soc_percent"] / 100 if "soc_percent" in points else None}
        for key, name in (("charge_limit_kw", "takes_w"), ("discharge_limit_kw", "gives_w")):
            if limit_w := points.get(name) or points.get("max_w"):
                values[key] = limit_w / 1000
        if "var" in self._functions:
            values["battery_kvar"] = _kilo(ac.get("var"), -1)
        modules = self._models.get(models.MODULES)
        if modules and self.options.role != "battery":
            pv_kw, battery_kw = (
                _symo_flows_kw(modules, ac_kw, status) if self._is_symo_hybrid else _module_flows_kw(modules, ac_kw)
            )
            return values | {"pv_kw": pv_kw, "battery_kw": battery_kw}
        if "w" in points:  # model 802 fixes no sign, so its status decides
            direction = 1 if status == CHARGING else -1 if status == DISCHARGING else -points["w"]
            values["battery_kw"] = battery_kw = math.copysign(points["w"] / 1000, direction)
            if self._first(models.INVERTERS) and self.options.role != "battery":
                values["pv_kw"] = None if ac_kw is None else max(ac_kw + battery_kw, 0.0)
            return values
        if self.options.role == "battery" or models.STORAGE not in self._models:
            return values | {"battery_kw": _kilo(ac.get("w"), -1)}
        return values | {"pv_kw": None if status in (CHARGING, DISCHARGING) else ac_kw}

    def _survey(self) -> None:
        """A listed model proves nothing: it counts only if it holds values."""
        if self.clock() < self._survey_due_s:
            return
        found = self._models = self._models or discover(self._unit)
        points = {n: model.read() for n, model in found.items() if n not in (*models.INVERTERS, *models.METERS)}
        if common := found.get(models.COMMON):
            self.description = " ".join(common.texts.values())
        ratings_w = [points.get(number, {}).get(name) for number in models.RATINGS for name in ("max_w", "rated_w")]
        self._rated_kw = self.options.rated_kw or _kilo(next(filter(None, ratings_w), None))
        self._storage = [
            found[number]
            for number in (models.STORAGE, models.DER_STORAGE, models.BATTERY)
            if number in found and (found[number] in self._storage or _has_battery(points[number]))
        ]
        self._find_functions(banded=bool(points.get(models.STORAGE, {}).get("max_w")))
        self._survey_due_s = self.clock() + SURVEY_EVERY_S

    def _find_functions(self, banded: bool) -> None:
        found, functions = self._models, self._functions
        if banded and found[models.STORAGE].writable("mode", "in_percent", "out_percent"):
            functions["band"] = found[models.STORAGE]
        if (der := found.get(models.DER_CONTROLS)) and (self._storage or self.options.role == "battery"):
            for point in ("var",) if "band" in functions else ("w", "var"):
                if der.writable(point) and f"{point}_on" in der.numbers:
                    functions[point] = der
        if self._rated_kw and self.options.role != "battery":
            for number in (models.DER_CONTROLS, models.LIMIT):
                if number in found and found[number].writable("limit_percent", "limit_on"):
                    functions["limit"] = found[number]
        ignored = {*self.options.ignore, *(["battery_low_kw"] if "battery_kw" in self.options.ignore else [])}
        self._functions = {f: model for f, model in functions.items() if FUNCTIONS[f] not in ignored}
        self.controls = {FUNCTIONS[function] for function in self._functions}
        if "band" in self._functions:
            self.controls |= {"battery_high_kw", "battery_kw"}

    def _apply(self, setpoints: Setpoints) -> None:
        self._survey()
        attempt_all(lambda function: self._steer(function, setpoints), self._functions)

    def _steer(self, function: str, setpoints: Setpoints) -> None:
        key, model, hold = FUNCTIONS[function], self._functions[function], self._holds[function]
        if key not in setpoints and not (function == "band" and "battery_kw" in setpoints):
            return
        value, revert_s = setpoints.get(key), self.options.watchdog_s
        if function == "band" and (band := band_kw(setpoints)):
            hold.force(band, lambda: controls.storage_band(model, *band, revert_s))
        elif function == "limit" and value is not None and self._rated_kw:
            # The limit is on AC output, which is PV less what the battery takes.
            battery_kw = setpoints.get("battery_kw", self._battery_kw) if self._storage else 0.0
            taken_kw = (battery_kw or 0.0) - (setpoints.get("battery_untaken_kw") or 0.0)
            percent = round(100 * (value - taken_kw) / self._rated_kw, 2)
            hold.force(percent, lambda: controls.output_limit(model, percent, revert_s, self._is_sma))
        elif function in ("w", "var") and value is not None:
            hold.force(round(value, 3), lambda: controls.exact_power(model, function, value, revert_s))
        else:
            hold.release(partial(self._release_wants, function))

    def _release(self) -> None:
        self._survey()
        for hold in self._holds.values():
            hold.forget()
        attempt_all(lambda it: self._holds[it].release(partial(self._release_wants, it)), self._functions)

    def _release_wants(self, function: str) -> controls.Wants:
        model = self._functions[function]
        if function == "limit" and self._is_sma:
            return [(model.register("limit_percent", read_back=False), 100)]
        return controls.storage_release(model) if function == "band" else controls.switch_off(model, function)

    def _forget(self) -> None:
        """A restart can move the models, as when the owner switches between integers and floats."""
        self._models, self._functions, self._survey_due_s = {}, {}, -math.inf
        self._unit.forget()
        for hold in self._holds.values():
            hold.forget()

    @property
    def _is_sma(self) -> bool:
        return self.description.upper().startswith("SMA ")

    @property
    def _is_symo_hybrid(self) -> bool:
        return "symo hybrid" in self.description.lower()

    def _first(self, numbers: Iterable[int]) -> Model | None:
        return next((self._models[number] for number in numbers if number in self._models), None)

    def close(self) -> None:
        self._unit.link.close()


def _kilo(value: float | None, sign: int = 1) -> float | None:
    return None if value is None else sign * value / 1000


def _has_battery(points: Mapping[str, float]) -> bool:
    """Without one, a storage model holds sentinels or zeros."""
    return any(points.get(name) for name in ("max_w", "rated_wh", "soc_percent", "w"))


def _meter_values(points: Mapping[str, float], sign: int) -> Values:
    values: Values = {"grid_kw": _kilo(points.get("w"), sign), "grid_kvar": _kilo(points.get("var"), sign)}
    for phase, key in enumerate(GRID_CURRENTS, 1):
        current_a, power_w = points.get(f"a{phase}"), points.get(f"w{phase}", points.get("w"))
        values[key] = None if current_a is None or power_w is None else math.copysign(current_a, sign * power_w)
    return values | {"import_kwh": _kilo(points.get("wh_in")), "export_kwh": _kilo(points.get("wh_out"))}


def _module_flows_kw(modules: Model, ac_kw: float | None) -> tuple[float | None, float | None]:
    """PV and battery power. Fronius lists charging and discharging as its last two DC inputs."""
    points = modules.read()
    count = modules.module_count
    powers_w = [points.get(f"w{index}") for index in range(count)]
    names = [modules.texts.get(f"name{index}", "").lower() for index in range(count)]
    listed = count >= 2 and ("cha" in names[-1] or (count == 4 and not names[-1]))
    strings_w = [power_w for power_w in (powers_w[:-2] if listed else powers_w) if power_w is not None]
    pv_kw = sum(strings_w) / 1000 if strings_w else None
    if listed and powers_w[-2] is not None and powers_w[-1] is not None:
        return pv_kw, (powers_w[-2] - powers_w[-1]) / 1000
    return pv_kw, None if pv_kw is None or ac_kw is None else pv_kw - ac_kw


def _symo_flows_kw(modules: Model, ac_kw: float | None, status: float | None) -> tuple[float | None, float | None]:
    """A Symo Hybrid's second DC input is its battery, without a sign. The sign is that which explains the AC power."""
    points = modules.read()
    pv_kw, battery_kw = points.get("w0", 0.0) / 1000, _kilo(points.get("w1"))
    if not battery_kw:
        return pv_kw, battery_kw
    if ac_kw is not None and abs(pv_kw - ac_kw) > battery_kw / 2:
        return pv_kw, math.copysign(battery_kw, pv_kw - ac_kw)
    return pv_kw, battery_kw if status == CHARGING else -battery_kw


def open_sunspec(setup: Setup) -> SunSpec:
    return SunSpec(setup.options, bus_of(setup.place), setup.clock, link_for(setup), setup.unit)
