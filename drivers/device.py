"""What the controller may expect of any device.

Readings. Power into a thing is positive, except that `pv_kw` is generation. None means unknown. The keys that the
controller uses are those of `RANGES` and `FLAGS`; a driver may add informative ones. Phase currents are signed, and
`ev_kwh` is a lifetime counter. `charge_limit_kw` and `discharge_limit_kw` are what a battery says that it can take and
give now.

Setpoints. The controller passes every key of a thing each time, and the driver takes what suits it:

    battery   battery_low_kw, battery_high_kw   a band, for an inverter with its own self-consumption loop
              battery_kw, battery_kvar          an exact setpoint
              grid_kw                           the grid flow expected with that battery_kw
              battery_following                 True when the band is the widest: the device's own mode will do
              battery_untaken_kw                how much of battery_kw it has lately not been taking
    PV        pv_limit_kw                       None lifts the limit
    charger   ev_current_a, ev_phases           0, or 6 A and more
    load      on, power_kw

`apply` is called every tick while the controller is really deciding, and only then. The driver drops repeats, reads
writes back, rations those that may reach flash, and feeds watchdogs from `apply` alone.
"""

import dataclasses
import logging
import math
import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from drivers.errors import DeviceError as DeviceError
from drivers.errors import NoLink as NoLink
from drivers.errors import NothingYet as NothingYet
from drivers.errors import ReadOnly as ReadOnly
from drivers.errors import Unreachable as Unreachable
from drivers.flash import FlashBudget

log = logging.getLogger(__name__)

Value = float | bool | None
Values = dict[str, Value]
Setpoints = Mapping[str, Value]
Clock = Callable[[], float]

GRID_CURRENTS = ("grid_l1_a", "grid_l2_a", "grid_l3_a")
EV_CURRENTS = ("ev_l1_a", "ev_l2_a", "ev_l3_a")
GRID_FLOWS = ("grid_kw", "grid_kvar", *GRID_CURRENTS)
MAX_KW, MAX_A = 10_000.0, 20_000.0
RANGES = {
    **dict.fromkeys(("grid_kw", "grid_kvar", "battery_kw", "battery_kvar", "pv_kw"), (-MAX_KW, MAX_KW)),
    **dict.fromkeys(("ev_kw", "power_kw"), (-MAX_KW, MAX_KW)),
    **dict.fromkeys(("import_cap_kw", "interval_demand_kw", "month_peak_kw"), (0.0, MAX_KW)),
    **dict.fromkeys(("charge_limit_kw", "discharge_limit_kw"), (0.0, MAX_KW)),
    **dict.fromkeys((*GRID_CURRENTS, *EV_CURRENTS), (-MAX_A, MAX_A)),
    **dict.fromkeys(("soc", "ev_soc"), (0.0, 1.0)),
    "ev_kwh": (0.0, 1e9),
    "temperature_c": (-60.0, 150.0),
    "outdoor_c": (-70.0, 65.0),
}
FLAGS = ("plugged", "charging", "on", "grid_available", "dimmed")
SETPOINTS = (
    *("battery_low_kw", "battery_high_kw", "battery_kw", "battery_kvar", "grid_kw"),
    *("pv_limit_kw", "ev_current_a", "ev_phases", "on", "power_kw"),
)
# What a meter's readings are called when it measures something other than the grid connection.
ROLES: dict[str, dict[str, str]] = {
    "grid": {},
    "pv": {"grid_kw": "pv_kw"},
    "battery": {"grid_kw": "battery_kw"},
    "ev": {"grid_kw": "ev_kw", "import_kwh": "ev_kwh", **dict(zip(GRID_CURRENTS, EV_CURRENTS, strict=True))},
    "load": {"grid_kw": "power_kw"},
}
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.5, 15.0
RECHECK_RELEASE_S = 20.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """What the owner says about one device. docs/devices.md explains each."""

    name: str = "device"
    role: str = "grid"
    invert: bool = False
    ignore: tuple[str, ...] = ()
    max_kw: float | None = None
    rated_kw: float | None = None
    battery_max_a: float | None = None
    safe_current_a: float = 6.0
    phase_switching: bool = False
    watchdog_s: float = 60.0


class Driver:
    """Calls block for a short timeout at most, and raise DeviceError.

    Drivers with an equal `bus` share a link and must be called from one thread. `provides` and `controls` are the
    reading and setpoint keys of this device, and are valid after the first good read.
    """

    reports_changes = False  # it is told of changes, so a value that stands still is not a frozen one
    warning = ""  # what is amiss with a read that still gave something

    def __init__(self, options: Options, bus: Hashable, clock: Clock = time.monotonic) -> None:
        self.name = options.name
        self.bus = bus
        self.provides: set[str] = set()
        self.controls: set[str] = set()
        self.description = ""  # what the device says that it is
        self.ages_s: dict[str, float] = {}  # of the last read's values, where the driver knows; replaced whole
        self.options = options
        self.clock = clock
        self.flash = FlashBudget(clock)
        self._applied_s: float | None = None
        self._pause_s = 0.0
        self._retry_s = self._released_s = -math.inf
        self._outage = ""
        self._raw: Values | None = None
        self._values: Values = {}

    def read(self) -> Values:
        self._backing_off(self._refresh)
        return dict(self._values)

    def _refresh(self) -> None:
        raw = self._read()
        if raw != self._raw:
            self._raw, self._values = dict(raw), normalise(raw, self.options)
            self.provides.update(self._values)
        self.controls.difference_update(self.options.ignore)
        # Some devices have no watchdog, and some count a read as a sign of life.
        if self._applied_s is not None and self.clock() - self._applied_s > self.options.watchdog_s:
            self._lapse()

    def apply(self, setpoints: Setpoints) -> None:
        for key, value in setpoints.items():
            if value is not None and not math.isfinite(value):
                raise DeviceError(f"{key} is {value}, which is no setpoint")
        if not self.provides and not self.controls:
            self.read()
        if not self.controls.isdisjoint(setpoints):
            self._applied_s, self._released_s = self.clock(), -math.inf
            self._backing_off(self._apply, setpoints)

    def release(self) -> None:
        """Hand the device back to its own control, whoever forced it. Tries even while backing off; cheap to repeat."""
        if self.clock() - self._released_s < RECHECK_RELEASE_S:
            return
        self._applied_s, applied_s = None, self._applied_s
        try:
            self._release()
        except (Unreachable, NothingYet):
            self._applied_s = applied_s  # so that a later read tries again
            raise
        self._released_s = self.clock()

    def abandon(self) -> None:
        """For a test of the device's own watchdog: reading goes on, but no longer leads to a release."""
        self._applied_s = None

    def recognised(self) -> bool:
        """For a probe: whether the device looks like this profile's. It must also give a reading to count."""
        return True

    def close(self) -> None:
        """Let go of ports and subscriptions. This releases nothing."""

    def save(self) -> dict[str, Any]:
        """What should survive a restart, as JSON. It seldom changes unless flash is written."""
        return self.flash.save()

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.flash.restore(saved)

    def _read(self) -> Values:
        raise NotImplementedError

    def _apply(self, setpoints: Setpoints) -> None:
        """Only a device with `controls` is asked."""

    def _release(self) -> None:
        """A meter has nothing to hand back."""

    def _forget(self) -> None:
        """The device was away, and may have restarted."""

    def _lapse(self) -> None:
        try:
            self.release()
        except Unreachable:
            raise
        except DeviceError as error:  # the reading is still good
            log.warning("%s: not released: %s", self.name, error)

    def _backing_off(self, work: Callable[..., None], *arguments: Setpoints) -> None:
        if self.clock() < self._retry_s:
            raise Unreachable(self._outage)
        try:
            work(*arguments)
        except Unreachable as error:
            self._outage, self._retry_s = str(error), self.clock() + self._pause_s
            self._pause_s = min(max(2 * self._pause_s, FIRST_PAUSE_S), LONGEST_PAUSE_S)
            self._released_s = -math.inf
            self._forget()
            raise
        self._pause_s = 0.0


def normalise(raw: Values, options: Options) -> Values:
    """Apply the owner's sign and role, and turn what cannot be true into None."""
    values = _inverted(raw) if options.invert else raw
    if names := ROLES[options.role]:
        kept = {key: value for key, value in values.items() if key not in GRID_FLOWS and key not in names}
        values = kept | {names[key]: value for key, value in values.items() if key in names}
    return {key: _plausible(key, value, options.max_kw) for key, value in values.items() if key not in options.ignore}


def _inverted(raw: Values) -> Values:
    if raw.get("dimmed") is not None and len(raw) == 1:  # a contact that opens to dim
        return {"dimmed": not raw["dimmed"]}
    flows = GRID_FLOWS if "grid_kw" in raw else ("battery_kw",) if "battery_kw" in raw else ("pv_kw", "power_kw")
    swapped = {"import_kwh": "export_kwh", "export_kwh": "import_kwh"}
    return {swapped.get(key, key): -value if value and key in flows else value for key, value in raw.items()}


def _plausible(key: str, value: Value, max_kw: float | None) -> Value:
    if value is None or not math.isfinite(value):
        return None
    if key in FLAGS or (isinstance(value, bool) and key not in RANGES):
        return bool(value)
    low, high = RANGES.get(key, (-math.inf, math.inf))
    if not low <= value <= high or (max_kw and key.endswith("_kw") and abs(value) > max_kw):
        return None
    return round(value, 6) + 0.0  # adding zero turns -0.0 into 0.0
