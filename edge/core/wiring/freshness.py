"""Decides whose samples can be believed: not too old, and not standing still against the evidence.

Only lengths of time are kept, since a board's floats cannot hold a clock.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence
    from typing import Any

    from edge.core.wiring.station import Station

STILL_METER_FACTOR = 8  # times the stale limit, where nothing else shows that a meter should have moved
_PROOF_FACTOR = 6  # and after which one that may be sound is put to the test
_SLOW_SENSOR_FACTOR = 5  # and within which even a slow sensor is renewed
_TELLING_KW = 0.5
_BALANCED_KW = 0.15
_TELLING_SOC = 0.02
_NEARLY_EMPTY, _NEARLY_FULL = 0.15, 0.95
_RETRY_S = 600.0
_ROUND_VALUES = 4
_FLOWS = (("battery_kw", 1), ("ev_kw", 1), ("power_kw", 1), ("pv_kw", -1))  # with their signs in the grid flow
_FROZEN = "its readings are frozen"


class _Stillness:
    """What has happened elsewhere since a device's values last changed."""

    still_s = contradicted_s = ignored_s = 0.0
    reported_soc = ordered_soc = 0.0  # by how much the charge should have moved
    covered = False  # a battery has moved, so it may be what keeps the meter at zero
    load_kw: "float | None" = None  # before it was told to charge

    def __init__(self, values: "dict[str, Any]", others: "dict[str, dict[str, Any]]") -> None:
        self.values, self.others = values, others
        self.caught_up: dict[tuple[str, str], float] = {}  # by device and key: a late sensor's first news since


class Freshness:
    def __init__(self, stations: "Sequence[Station]", stale_s: float) -> None:
        self._stations, self._stale_s = stations, stale_s
        self._still = {station.name: _Stillness({}, {}) for station in stations}
        self._still_grid = {station.name: _Stillness({}, {}) for station in stations}
        # Meters that show single watts, which a living house never holds for long; and how many round values undo that.
        self._fine: dict[str, int] = {}
        self.doubts: dict[str, str] = {}
        self.ages_s: dict[str, tuple[float, dict[str, float]]] = {}
        self.unproven: set[str] = set()

    def believed(
        self, elapsed_s: float, load_kw: "float | None", batteries: "Mapping[str, tuple[float, float]]"
    ) -> "dict[str, dict[str, Any]]":
        """Values by device. `load_kw` is what the last ones left for the house.

        `batteries` has the capacity and the ordered power of the one that each device serves.
        """
        fresh, doubts, islanded = {}, {}, False
        for station in self._stations:
            values, age_s, ages_s = station.latest()
            if age_s <= self._stale_s:
                fresh[station.name], self.ages_s[station.name] = values, (age_s, ages_s)
                islanded = islanded or values.get("grid_available") is False
            else:
                doubts[station.name] = "no recent reading"
        self.unproven.clear()
        for station in self._stations:
            name = station.name
            if name not in fresh:
                continue
            values = fresh[name]
            still, grid_kw = self._still[name], values.get("grid_kw")
            if station.reports_changes and self._grid_sensor_hung(name, fresh, islanded, elapsed_s):
                doubts[name] = _FROZEN
            if values != still.values or islanded:
                self._still[name] = _Stillness(values, fresh)
                if grid_kw and grid_kw != still.values.get("grid_kw"):
                    credit = self._fine.pop(name, 0)
                    credit = _ROUND_VALUES if round(grid_kw * 1000) % 10 else credit - 1
                    self._fine.update({name: credit} if credit > 0 else {})
                continue
            still.still_s += elapsed_s
            stuck = name in batteries and _battery_stuck(still, elapsed_s, load_kw, *batteries[name])
            negative = load_kw is not None and load_kw < -_TELLING_KW
            if grid_kw is not None:
                frozen = self._meter_frozen(station, still, fresh, negative, elapsed_s)
            else:
                counted_s = elapsed_s / _SLOW_SENSOR_FACTOR if station.reports_changes else elapsed_s
                frozen = self._contradicted(still, negative and _flow_kw(values) > _TELLING_KW, counted_s, False)
            if frozen or (stuck and still.still_s >= STILL_METER_FACTOR * self._stale_s):
                doubts[name] = _FROZEN
        self.doubts = doubts
        return {name: values for name, values in fresh.items() if name not in doubts} if doubts else fresh

    def _meter_frozen(
        self,
        station: "Station",
        still: _Stillness,
        fresh: "dict[str, dict[str, Any]]",
        negative: bool,
        elapsed_s: float,
    ) -> bool:
        grid_kw = still.values["grid_kw"]
        may_rest = station.reports_changes or station.name not in self._fine or not grid_kw
        if may_rest and still.still_s <= self._stale_s / 2:  # a slower device now tells what the meter has just shown
            still.others = fresh
        moved_kw, stored_kw = self._moves_kw(still, fresh)
        # A battery that follows the house by itself moves, and keeps the meter at zero.
        still.covered = still.covered or abs(grid_kw) < _BALANCED_KW < abs(stored_kw)
        covered = may_rest and still.covered and not negative
        if self._contradicted(still, abs(moved_kw) > _TELLING_KW and not covered, elapsed_s, not may_rest):
            return True
        factor = still.still_s / self._stale_s
        if may_rest and grid_kw > 2 * _TELLING_KW and factor % STILL_METER_FACTOR >= _PROOF_FACTOR:
            self.unproven.add(station.name)
        return not may_rest and factor >= STILL_METER_FACTOR

    def _grid_sensor_hung(
        self, name: str, fresh: "dict[str, dict[str, Any]]", islanded: bool, elapsed_s: float
    ) -> bool:
        """A bridge's sensors are separate things, so one may hang while the others keep the device looking alive."""
        still, grid_kw = self._still_grid[name], fresh[name].get("grid_kw")
        if grid_kw is None or grid_kw != still.values.get("grid_kw") or islanded:
            self._still_grid[name] = _Stillness(fresh[name], fresh)
            return False
        moved_kw, stored_kw = self._moves_kw(still, fresh)
        covered = not (grid_kw and name in self._fine) and abs(grid_kw) < _BALANCED_KW < abs(stored_kw)
        contradicted = abs(moved_kw) > _TELLING_KW and not covered
        return self._contradicted(still, contradicted, elapsed_s / _SLOW_SENSOR_FACTOR, False)

    def _moves_kw(self, still: _Stillness, fresh: "dict[str, dict[str, Any]]") -> "tuple[float, float]":
        """Of all devices, and of the batteries. A late sensor's first change may be one that the meter has shown."""
        moved_kw = stored_kw = 0.0
        for station in self._stations:
            name = station.name
            may_differ = station.reports_changes or fresh.get(name) != still.others.get(name)
            for key, sign in _FLOWS if may_differ and name in fresh and name in still.others else ():
                kw, before_kw = fresh[name].get(key) or 0.0, still.others[name].get(key) or 0.0
                stored_kw += kw - before_kw if key == "battery_kw" else 0.0
                if station.reports_changes and (kw != before_kw or (name, key) in still.caught_up):
                    before_kw = still.caught_up.setdefault((name, key), kw)
                moved_kw += sign * (kw - before_kw)
        return moved_kw, stored_kw

    def _contradicted(self, still: _Stillness, now: bool, elapsed_s: float, once_will_do: bool) -> bool:
        """For the stale limit on end. The verdict then stands until the values change, or is old and groundless."""
        settled = (0.0 if once_will_do else self._stale_s) < still.contradicted_s < _RETRY_S
        still.contradicted_s = still.contradicted_s + elapsed_s if now or settled else 0.0
        return still.contradicted_s > self._stale_s


def _battery_stuck(
    still: _Stillness, elapsed_s: float, load_kw: "float | None", capacity_kwh: float, ordered_kw: float
) -> bool:
    soc = still.values.get("soc")
    if soc is None:
        return False
    still.reported_soc += (still.values.get("battery_kw") or 0.0) * elapsed_s / 3600 / capacity_kwh
    if still.load_kw is None or ordered_kw < _BALANCED_KW:
        still.load_kw = load_kw
    # A cold battery takes nothing, and says so. One that takes it without saying so shows as load.
    unseen = load_kw is not None and load_kw - (still.load_kw or 0.0) > ordered_kw / 4
    if soc < _NEARLY_FULL and unseen if ordered_kw > 0 else soc > _NEARLY_EMPTY:
        still.ordered_soc += ordered_kw * elapsed_s / 3600 / capacity_kwh
    if abs(still.ordered_soc) > _TELLING_SOC:
        still.ignored_s += elapsed_s
    if still.ignored_s > _RETRY_S:  # it may only have been full, empty or cold by its own measure
        still.ignored_s = still.ordered_soc = 0.0
    return abs(still.reported_soc) > _TELLING_SOC or still.ignored_s > 0


def _flow_kw(values: "dict[str, Any]") -> float:
    """What a device says that it adds to the grid flow."""
    return sum(sign * (values.get(key) or 0.0) for key, sign in _FLOWS)
