"""Finds the power sensors that go with the Energy dashboard's counters, which are too coarse to steer by."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from drivers.homeassistant.mirror import State
from drivers.homeassistant.series.dashboard import Terms
from drivers.homeassistant.series.statistics import FINE_S, HOUR_S, Statistics

_MOST_SENSORS = 300
_MOST_ERROR, _ERROR_A_TERM = 0.25, 0.02
_LEAST_HOURS, _LEAST_KWH = 6, 0.5
_NAMES = {
    "grid_kw": {"grid", "meter", "mains", "p1", "net", "import", "export"},
    "pv_kw": {"pv", "solar"},
    "battery_kw": {"battery", "batteries"},
    "soc": {"soc", "battery", "batteries"},
}
# The words for a sensor of one direction only, by the sign that it needs.
_WAYS = {
    "grid_kw": {
        1: {"import", "imported", "consumption", "consumed", "delivered", "from", "in"},
        -1: {"export", "exported", "production", "returned", "feed", "to", "out"},
    },
    "battery_kw": {1: {"charge", "charging", "in"}, -1: {"discharge", "discharging", "out"}},
}
_PARTS = re.compile(r"l[123]|phase|(pv|mppt|string)\d|forecast|max(imum)?|peak|limit|average|gridling")


def _words(entity: str) -> set[str]:
    return set(re.split("[_:]", entity.rpartition(".")[2]))


def _way(key: str, entity: str) -> int:
    return sum(sign for sign, words in _WAYS.get(key, {}).items() if words & _words(entity))


def hourly(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, HOUR_S // FINE_S).mean(axis=1)


class Meters:
    """`devices` has each entity's device, where it has one."""

    def __init__(self, states: Mapping[str, State], devices: Mapping[str, str], statistics: Statistics) -> None:
        self._states, self._devices, self._statistics = states, devices, statistics
        self._sensors = [name for name in self._in("W", "kW") if "gridling" not in name][:_MOST_SENSORS]
        self._means: dict[str, np.ndarray] = {}

    def _in(self, *units: str) -> list[str]:
        sensors = (name for name in sorted(self._states) if name.startswith("sensor."))
        return [name for name in sensors if self._states[name].attributes.get("unit_of_measurement") in units]

    def by_statistics(self, key: str, counters: Terms) -> Terms:
        """Those whose recorded means add up to what the counters counted, which also settles their signs."""
        if not counters:
            return []
        by_way = [group for way in (1, -1) if (group := [term for term in counters if term[1] == way])]
        counted = self._counted(counters)
        best, least = Terms(), _MOST_ERROR
        for groups in ([counters], by_way, [[term] for term in counters]):
            terms = list(dict.fromkeys(term for group in groups for term in self._closest(self._counted(group))))
            if terms and (error := self._error(terms, counted) + _ERROR_A_TERM * len(terms)) < least:
                best, least = terms, error
        # In a week without exports, the sensor of imports alone fits as well as any.
        if len(best) == 1 and len(by_way) == 2 and _way(key, best[0][0]) == best[0][1]:
            return best + self._opposite(key, best[0][0])
        return best

    def _counted(self, counters: Terms) -> np.ndarray:
        return hourly(self._statistics.total(counters, "change"))

    def _closest(self, counted: np.ndarray) -> Terms:
        if np.nansum(abs(counted)) < _LEAST_KWH:
            return []
        choices = [[(name, sign)] for name in self._sensors for sign in (1, -1)]
        return min(choices, key=lambda terms: self._error(terms, counted), default=[])

    def _error(self, terms: Terms, counted: np.ndarray) -> float:
        for name in {name for name, _ in terms} - self._means.keys():
            self._means[name] = hourly(self._statistics.total([(name, 1)], "mean"))
        misses = abs(sum(sign * self._means[name] for name, sign in terms) - counted)
        known = ~np.isnan(misses)
        total_kwh = abs(counted[known]).sum()
        return misses[known].sum() / total_kwh if known.sum() >= _LEAST_HOURS and total_kwh >= _LEAST_KWH else np.inf

    def by_name(self, key: str, counters: Terms) -> Terms:
        """A guess, and so is its sign."""
        others = set().union(*(words for other, words in _NAMES.items() if other not in (key, "soc")))
        sensors = [name for name in self._sensors if _words(name) & _NAMES[key] or not _words(name) & others]
        if not (name := self._likeliest(key, sensors, counters)):
            return []
        return [(name, _way(key, name)), *other] if (other := self._opposite(key, name)) else [(name, 1)]

    def charge_level(self, counters: Terms) -> Terms:
        """Phones and thermostats have batteries too, so it must share a device or a name with the counters."""
        theirs = set().union(*(_words(name) for name, _ in counters))
        telling = _NAMES["soc"] | {"level", "state", "of", "charge", "capacity", "energy"}
        sensors = [
            name
            for name in self._in("%")
            if (_words(name) & _NAMES["soc"] or self._states[name].attributes.get("device_class") == "battery")
            and not _words(name) & {"health", "soh", "min", "minimum", "reserve", "target"}
            and (self._beside(name, counters) or _words(name) <= theirs | telling)
        ]
        return [(name, 1)] if (name := self._likeliest("soc", sensors, counters)) else []

    def _beside(self, name: str, counters: Terms) -> bool:
        return bool(self._devices.get(name)) and self._devices[name] in (self._devices.get(c) for c, _ in counters)

    def _likeliest(self, key: str, sensors: Iterable[str], counters: Terms) -> str:
        theirs = set().union(*(_words(name) for name, _ in counters))

        def merit(name: str) -> tuple[int, bool, int]:
            points = 2 * self._beside(name, counters) + 2 * bool(_words(name) & _NAMES[key])
            return points, not _way(key, name), 2 * len(_words(name) & theirs) - len(_words(name))

        whole = [name for name in sensors if merit(name)[0] and not any(map(_PARTS.fullmatch, _words(name)))]
        return max(whole, key=merit, default="")

    def _opposite(self, key: str, name: str) -> Terms:
        if not (way := _way(key, name)):
            return []
        ways = _WAYS[key][1] | _WAYS[key][-1]
        twins = (other for other in self._sensors if _words(other) - ways == _words(name) - ways)
        return [(other, -way) for other in twins if _way(key, other) == -way][:1]
