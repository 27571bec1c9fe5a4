"""A connector's meter values, and how old each is."""

import math

from drivers.device import EV_CURRENTS, Clock, Values
from drivers.ocpp.payloads import Payload, number, stamp_s, table, text

FLOWS = ("ev_kw", *EV_CURRENTS)
_PHASES = ("L1", "L2", "L3")
_PREFIXES = {"k": 1e3, "m": 1e-3}
_STAMP_ERROR_S = 2.0
_SKEW_PROOF_S = 4.0


class ChargerClock:
    """Tells a clock that is wrong from samples that are old.

    A queue that built up while the charger was offline is replayed faster than time passes. Stamps that keep their
    distance from our own time for some seconds show a clock that is off by that much.
    """

    def __init__(self, wall: Clock) -> None:
        self._wall = wall
        self.ahead_s = 0.0
        self._trial = (0.0, math.inf)  # a distance, and when it was first seen

    def now_s(self) -> float:
        return self._wall() + self.ahead_s

    def age_s(self, stamped_s: float | None) -> float:
        if stamped_s is None:
            return 0.0
        now_s, (distance_s, since_s) = self._wall(), self._trial
        if abs(stamped_s - now_s - distance_s) > _STAMP_ERROR_S or since_s > now_s:
            self._trial = (stamped_s - now_s, now_s)
        elif now_s - since_s >= _SKEW_PROOF_S:
            self.ahead_s = distance_s if abs(distance_s) > 2 * _STAMP_ERROR_S else 0.0
        return max(self.now_s() - stamped_s - _STAMP_ERROR_S, 0.0)


class Meter:
    def __init__(self, clock: Clock, charger_clock: ChargerClock, voltage_v: float) -> None:
        self._clock, self._charger_clock, self._voltage_v = clock, charger_clock, voltage_v
        self._samples: dict[str, tuple[float, float]] = {}  # a value, and when it was taken
        self._drawing = 0
        self.phases: int | None = None  # that this car uses, once two samples in a row agree
        self.heard_s = -math.inf

    def take(self, meter_values: list[Payload]) -> None:
        stamped = sorted(((stamp_s(v.get("timestamp")), v) for v in meter_values), key=lambda pair: pair[0] or 0.0)
        if not stamped:
            return
        self.heard_s, newest_s = self._clock(), stamped[-1][0]
        age_s = self._charger_clock.age_s(newest_s)
        for stamped_s, entry in stamped:
            taken_s = self.heard_s - age_s - (newest_s - stamped_s if newest_s and stamped_s else 0.0)
            found = _readings(entry.get("sampledValue"), self._voltage_v)
            for key, value in found.items():
                if value is not None and taken_s >= self._samples.get(key, (0.0, -math.inf))[1]:
                    self._samples[key] = (value, taken_s)
            self._count_phases([found[key] for key in EV_CURRENTS])

    def value(self, key: str, max_age_s: float) -> float | None:
        value, taken_s = self._samples.get(key, (None, -math.inf))
        return value if self._clock() - taken_s <= max_age_s else None

    def drop(self, *keys: str) -> None:
        for key in keys:
            self._samples.pop(key, None)

    def forget_car(self) -> None:
        self.drop("ev_soc")
        self.phases, self._drawing = None, 0

    def _count_phases(self, currents_a: list[float | None]) -> None:
        known_a = [current_a for current_a in currents_a if current_a is not None]
        if len(known_a) == 3 and max(known_a) > 4:
            drawing = sum(current_a > 1 for current_a in known_a)
            self.phases, self._drawing = drawing if drawing == self._drawing else self.phases, drawing


def _readings(raw: object, voltage_v: float) -> Values:
    found: dict[tuple[str, str], float] = {}
    samples = [table(sample) for sample in raw] if isinstance(raw, list) else []
    for sample in sorted(samples, key=lambda sample: sample.get("location", "Outlet") == "Outlet"):
        unit = table(sample.get("unitOfMeasure")) or sample
        value, exponent = number(sample.get("value")), number(unit.get("multiplier")) or 0.0
        if value is not None and abs(exponent) <= 10:
            measurand = text(sample.get("measurand")) or "Energy.Active.Import.Register"
            scale = _PREFIXES.get(text(unit.get("unit"))[:1].lower(), 1.0) * 10.0**exponent
            found[measurand, text(sample.get("phase")).removesuffix("-N")] = value * scale

    def total(measurand: str) -> float | None:
        parts = [found[measurand, phase] for phase in _PHASES if (measurand, phase) in found]
        return found.get((measurand, ""), sum(parts) if parts else None)

    currents_a = [found.get(("Current.Import", phase)) for phase in _PHASES]
    power_w, energy_wh, percent = total("Power.Active.Import"), total("Energy.Active.Import.Register"), total("SoC")
    if power_w is None and currents_a[0] is not None:
        volts = [found.get(("Voltage", phase)) or voltage_v for phase in _PHASES]
        power_w = sum((current_a or 0.0) * v for current_a, v in zip(currents_a, volts, strict=True))
    return {
        "ev_kw": None if power_w is None else power_w / 1000,
        "ev_kwh": None if energy_wh is None else energy_wh / 1000,
        "ev_soc": percent / 100 if percent else None,  # chargers that cannot ask the car send 0
        **dict(zip(EV_CURRENTS, currents_a, strict=True)),
    }
