"""SunSpec devices: a hybrid inverter laid out like a Fronius GEN24, a meter, and a battery with the 700 models."""

import math

from drivers.device import Clock, Values
from drivers.portable.frames import ILLEGAL_VALUE
from edge.site.devices import Device
from sim.emulators.base import VOLTAGE_V, ModbusEmulator, Rejected

DEFAULT_RATED_KW = 10.0


class Chain(ModbusEmulator):
    """`models` lists the models after the common one. The default is a hybrid inverter with its meter."""

    LENGTHS = {1: 66, 103: 50, 113: 60, 121: 30, 123: 24, 124: 24, 160: 88, 203: 105, 213: 124}
    LENGTHS |= {701: 153, 702: 50, 704: 65, 713: 7, 802: 62}
    HYBRID, FLOAT_HYBRID = (103, 121, 123, 160, 124, 203), (113, 121, 123, 160, 124, 213)
    PV_ONLY, METER, DER = (103, 121, 123), (203,), (701, 702, 704, 713)

    def __init__(self, device: Device, clock: Clock, models: tuple[int, ...] = HYBRID, maker: str = "gridling") -> None:
        self.models, self.maker = models, maker
        self.rated_w = 1000 * (device.rated_kw or DEFAULT_RATED_KW)
        self.exponent = max(0, math.ceil(math.log10(self.rated_w / 16_000)))  # leaves room for twice the rating
        self.at: dict[int, int] = {}
        super().__init__(device, clock)

    def _boot(self) -> None:
        self.put_text(40000, 2, "SunS")
        address = 40002
        for model in (1, *self.models):
            self.at[model], length = address, self.LENGTHS[model]
            self.fill(address, address + length + 1, 0xFFFF)
            self.tables["holding"].update({address: model, address + 1: length})
            address += length + 2
        self.tables["holding"].update({address: 0xFFFF, address + 1: 0})
        self.put_text(40004, 16, self.maker)
        self.put_text(40020, 16, "emulator")
        rated, power = self.rated_w / 10**self.exponent, self.exponent
        self._points(121, "u16", {2: rated, 22: power})
        self._points(702, "u16", {2: rated, 26: rated, 45: power})
        self._points(123, "i16", {23: -2})
        self._points(124, "u16", {2: rated, 18: power})
        self._points(124, "i16", {22: -2, 25: -2})
        self._points(704, "i16", {54: -1, 55: 0, 57: 0})
        self._settings(123, {5: 10000, 6: 0, 7: 0, 8: 0, 9: 0})
        self._settings(124, {5: 0, 12: 10000, 13: 10000, 15: 0, 17: 0})
        self._settings(704, dict.fromkeys(range(14, 49), 0) | {15: 1000})
        if 124 in self.at:
            self.in_flash = frozenset([self.at[124] + 17])
        if 160 in self.at:
            self._points(160, "i16", {4: power, 8: 4})
            for index, name in enumerate(("MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4")):
                self.put_text(self.at[160] + 11 + 20 * index, 8, name)

    def _show(self) -> None:
        per_kw, soc = 1000 / 10**self.exponent, self.value("soc")
        stores = not {124, 713, 802}.isdisjoint(self.at)
        battery = self.value("battery_kw") * per_kw if stores else 0.0
        pv = self.value("pv_kw") * per_kw if 160 in self.at or 802 in self.at or not stores else 0.0
        status = 4 if battery > 0 else 3 if battery < 0 else 6
        self._points(103, "i16", {14: pv - battery, 15: self.exponent, 20: 0, 21: 0, 26: math.nan, 38: 4})
        self._points(113, "f32", {22: (pv - battery) * 10**self.exponent, 28: 0})
        reactive = -self.value("battery_kvar") * per_kw
        self._points(701, "i16", {10: pv - battery, 12: reactive, 116: self.exponent, 119: self.exponent})
        self._points(160, "u16", {21: pv, 41: 0 * pv, 61: max(battery, 0), 81: max(-battery, 0)})
        self._points(124, "u16", {8: soc * 10000, 11: status})
        self._points(713, "u16", {4: soc * 10000})
        self._points(713, "i16", {2: 10_000, 7: 0, 8: -2})
        self._points(802, "u16", {11: soc * 10000, 16: status})
        self._points(802, "i16", {47: -battery, 56: -2, 63: self.exponent})
        self._show_meter()

    def _show_meter(self) -> None:
        power_kw, currents_a = self.metered()
        sign = -1 if self.maker == "SolarEdge" else 1
        reactive_var = 1000 * self.value("grid_kvar") * (-sign if self.device.invert else sign)
        powers_w = [sign * 1000 * power_kw, *(sign * VOLTAGE_V * current_a for current_a in currents_a)]
        exponent = sum(any(abs(w) > 32_000 * 10**n for w in (*powers_w, reactive_var)) for n in range(4))
        amps = {3 + n: abs(current_a) * 100 / 10**exponent for n, current_a in enumerate(currents_a)}
        watts = {18 + n: power_w / 10**exponent for n, power_w in enumerate(powers_w)}
        factors = {6: exponent - 2, 22: exponent, 32: exponent, 54: math.nan}
        self._points(203, "i16", {**amps, **watts, 28: reactive_var / 10**exponent, **factors})
        self._points(213, "f32", {4 + 2 * n: abs(current_a) for n, current_a in enumerate(currents_a)})
        self._points(213, "f32", {28 + 2 * n: power_w for n, power_w in enumerate(powers_w)} | {44: reactive_var})

    def _written(self, addresses: set[int]) -> None:
        if 124 in self.at and self._point(124, 5) == 3 and self._point(124, 12, "i16") < -self._point(124, 13, "i16"):
            raise Rejected(ILLEGAL_VALUE)
        for model, switch, values, timer, kind in (
            (123, 9, (5,), 7, "u16"),
            (124, 5, (12, 13), 15, "u16"),
            (704, 14, (15,), 18, "u32"),
            (704, 22, (24,), 31, "u32"),
            (704, 35, (38,), 45, "u32"),
        ):
            if model in self.at and any(self.at[model] + offset in addresses for offset in (switch, *values)):
                self.arm(str(self.at[model] + switch), self._point(model, timer, kind))

    def _expired(self, timer: str) -> None:
        self.put(int(timer), "u16", 0)  # each timer is named after the switch that it clears

    def _setpoints(self) -> Values:
        setpoints: Values = {}
        rated_kw = self.rated_w / 1000
        if mode := self._point(124, 5):
            low_kw = -rated_kw * (self._point(124, 12, "i16") / 10000 if int(mode) & 2 else 1)
            high_kw = rated_kw * (self._point(124, 13, "i16") / 10000 if int(mode) & 1 else 1)
            if not self._point(124, 17):  # without leave to charge from the grid, nothing forces charging
                low_kw = min(low_kw, 0.0)
            setpoints |= {"battery_low_kw": low_kw + 0.0, "battery_high_kw": high_kw}
        if self._point(704, 22) and self._point(704, 23) == 1:
            setpoints["battery_kw"] = -self._point(704, 24, "i32") / 1000
        if self._point(704, 35) and self._point(704, 36) == 4:
            setpoints["battery_kvar"] = -self._point(704, 38, "i32") / 1000
        if self._point(123, 9):
            setpoints["pv_limit_kw"] = rated_kw * self._point(123, 5) / 10000
        if self._point(704, 14):
            setpoints["pv_limit_kw"] = rated_kw * self._point(704, 15) / 1000
        return setpoints

    def demand(self, now_s: float) -> Values:
        """The limit is on AC output, so PV may exceed it by what the battery takes."""
        setpoints = super().demand(now_s)
        if (limit_kw := setpoints.get("pv_limit_kw")) is not None and 124 in self.at:
            return setpoints | {"pv_limit_kw": max(limit_kw + self.known("battery_kw"), 0.0)}
        return setpoints

    def _points(self, model: int, kind: str, values: dict[int, float]) -> None:
        if model in self.at:
            for offset, value in values.items():
                self.put(self.at[model] + offset, kind, value)

    def _settings(self, model: int, defaults: dict[int, int]) -> None:
        if model in self.at:
            self.settings({self.at[model] + offset: word for offset, word in defaults.items()})

    def _point(self, model: int, offset: int, kind: str = "u16") -> float:
        return self.get(self.at[model] + offset, kind) if model in self.at else 0
