"""From the devices to one tick's `Readings`, and from its `Commands` back to the devices."""

from edge.core.tick.state import Readings
from gridling.clock import Timer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.tick.state import Commands

_SITE_KEYS = ("grid_kw", "grid_l1_a", "grid_l2_a", "grid_l3_a", "grid_available", "import_cap_kw", "outdoor_c")
_STILL_METER_FACTOR = 8  # times the stale limit, after which a meter that has not moved is taken to be stuck
_FIRST_PAUSE_MS, _LONGEST_PAUSE_MS = 500, 15_000


class Station:
    """One device: what it said lately, and why it is not heard. `rules` rename, sign and check its readings."""

    def __init__(self, name: str, driver: "Any", rules: "dict[str, list[Any]] | None", stale_ms: int) -> None:
        self.name, self.driver, self._rules, self._stale_ms = name, driver, rules, stale_ms
        self.values: dict[str, Any] = {}
        self.problem = "not heard yet"
        self._last: dict[str, Any] = {}
        self._fresh = self._moving = self._pause = Timer()
        self._pause_ms = 0

    def poll(self) -> None:
        raw = None if self._pause.left_ms() else self._read()
        if raw is not None:
            if raw != self._last:
                self._last, self._moving = dict(raw), Timer(_STILL_METER_FACTOR * self._stale_ms)
            self.values, self._fresh, self.problem = self._checked(raw), Timer(self._stale_ms), ""
        if not self._fresh.left_ms():
            self.values, self.problem = {}, self.problem or "no recent reading"
        elif self.values.get("grid_kw") is not None and not self._moving.left_ms():
            self.values, self.problem = {}, "its readings are frozen"

    def apply(self, setpoints: "dict[str, Any]", urgent: bool) -> None:
        try:
            if urgent or not self._pause_ms:
                self.driver.apply(setpoints)
        except OSError as error:
            self.problem = str(error)

    def _read(self) -> "dict[str, Any] | None":
        """A device that stays silent is asked less and less often, since each try costs the tick a timeout."""
        try:
            raw = self.driver.read()
        except OSError as error:
            self.problem, self._pause = str(error), Timer(self._pause_ms)
            self._pause_ms = min(max(2 * self._pause_ms, _FIRST_PAUSE_MS), _LONGEST_PAUSE_MS)
            return None
        self._pause_ms = 0
        return raw

    def _checked(self, raw: "dict[str, Any]") -> "dict[str, Any]":
        if self._rules is None:
            return {key: value for key, value in raw.items() if value is not None and value - value == 0}
        values: dict[str, Any] = {}
        for key, rule in self._rules.items():
            value = raw.get(rule[0])
            if value is not None and len(rule) == 1:
                values[key] = bool(value)
            elif value is not None and rule[2] <= value * rule[1] <= rule[3]:
                values[key] = value * rule[1]
        return values


def open_stations(
    digests: "list[dict[str, Any]]", open_uart: "Any", own_drivers: "dict[str, Any]", stale_ms: int
) -> "list[Station]":
    stations: list[Station] = []
    links: dict[str, Any] = {}
    for digest in digests:
        name = digest["name"]
        if name in own_drivers:
            stations.append(Station(name, own_drivers[name], None, stale_ms))
        elif digest["protocol"] is None:
            raise ValueError(f"{name}: a board has no driver for this device; pass one in `drivers`")
        elif "serial" in digest and open_uart is None:
            raise ValueError(f"{name}: a device on a serial line needs `open_uart`")
        else:
            stations.append(Station(name, _driver(digest, open_uart, links), digest["readings"], stale_ms))
    return stations


def _driver(digest: "dict[str, Any]", open_uart: "Any", links: "dict[str, Any]") -> "Any":
    """Each kind of driver is imported only if the site has such a device."""
    if digest["protocol"] != "modbus":
        from gridling.streams import Listener

        return Listener(open_uart(*digest["serial"]), digest["protocol"])
    from gridling.modbus import Link, TcpLink
    from gridling.profiled import Profiled

    line, host = digest.get("serial"), digest.get("host")
    place = line[0] if line else str(host)
    if place not in links and line:
        silence_ms = 40_000 // line[1] + 2  # 3.5 characters part two frames
        links[place] = Link(open_uart(*line), 0, silence_ms)
    elif place not in links:
        links[place] = TcpLink(digest["host"][0], digest["host"][1], digest["rtu_over_tcp"], 0, 0)
    link = links[place]
    link.timeout_ms, link.pause_ms = max(link.timeout_ms, digest["timeout_ms"]), max(link.pause_ms, digest["pause_ms"])
    return Profiled(link, digest)


class Wiring:
    def __init__(self, stations: "list[Station]", bindings: "list[dict[str, Any]]") -> None:
        self.stations, self._bindings = stations, bindings

    def read(self, time_s: int) -> Readings:
        for station in self.stations:
            station.poll()
        site = {key: _first(self.stations, key) for key in _SITE_KEYS}
        outputs_kw = [station.values["pv_kw"] for station in self.stations if "pv_kw" in station.values]
        site["pv_kw"] = sum(outputs_kw) if outputs_kw else None
        assets = {}
        for binding in self._bindings:
            found = {key: _first(self._serving(binding), key) for key in binding["readings"]}
            values = assets[binding["asset"]] = {key: value for key, value in found.items() if value is not None}
            if "battery_kw" in binding["readings"]:
                steering = self._steering(binding)
                values["unsteerable"] = not (steering and steering.values)
        return Readings(time_s, site, assets)

    def write(self, commands: "Commands", urgent: bool = False) -> None:
        """An asset without setpoints is handed back. `urgent` tries even devices that have been silent."""
        orders: dict[str, dict[str, Any]] = {station.name: {} for station in self.stations}
        for binding in self._bindings:
            station, setpoints = self._steering(binding), commands.assets.get(binding["asset"]) or {}
            if station:
                orders[station.name].update({key: setpoints.get(key) for key in binding["setpoints"]})
        inverters = [station for station in self.stations if "pv_limit_kw" in station.driver.controls]
        for station in inverters:
            limit_kw = commands.pv_limit_kw
            orders[station.name]["pv_limit_kw"] = None if limit_kw is None else limit_kw / len(inverters)
        for station in self.stations:
            if orders[station.name]:
                station.apply(orders[station.name], urgent)

    def _serving(self, binding: "dict[str, Any]") -> "list[Station]":
        return [station for station in self.stations if station.name in binding["devices"]]

    def _steering(self, binding: "dict[str, Any]") -> "Station | None":
        """Only one device is given an asset's setpoints, or the asset would run at twice its power."""
        for station in self._serving(binding):
            if any(key in binding["setpoints"] for key in station.driver.controls):
                return station
        return None


def _first(stations: "list[Station]", key: str) -> "Any":
    for station in stations:
        if key in station.values:
            return station.values[key]
    return None
