"""The board's devices, as the core's wiring sees them."""

from edge.core.wiring.station import Station as WiredStation
from gridling.clock import Stopwatch, Timer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FIRST_PAUSE_MS, _LONGEST_PAUSE_MS = 500, 15_000
_NEVER_S = 1e9


class Station(WiredStation):
    """One device: what it said lately, and why it is not heard. `rules` rename, sign and check its readings."""

    def __init__(self, name: str, driver: "Any", rules: "dict[str, list[Any]] | None") -> None:
        self.name, self.driver, self._rules = name, driver, rules
        self.provides, self.controls, self.known = set(rules or ()), set(driver.controls), rules is not None
        self.values: dict[str, Any] = {}
        self.problem = "not heard yet"
        self._age_s, self._since_poll, self._pause = _NEVER_S, Stopwatch(), Timer()
        self._pause_ms = 0

    def poll(self) -> None:
        raw = None if self._pause.left_ms() else self._read()
        self._age_s += self._since_poll.lap_s()
        if raw is not None:
            self.values, self._age_s, self.problem = self._checked(raw), 0.0, ""
            self.provides, self.known, self.reads = set(self.provides) | set(self.values), True, 1
        self.controls = set(self.driver.controls)

    def latest(self) -> "tuple[dict[str, Any], float, dict[str, float]]":
        return self.values, self._age_s, {}

    def apply(self, setpoints: "dict[str, Any]", urgent: bool) -> None:
        """`urgent` tries even a device that has been silent."""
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


def open_stations(digests: "list[dict[str, Any]]", open_uart: "Any", own_drivers: "dict[str, Any]") -> "list[Station]":
    stations: list[Station] = []
    links: dict[str, Any] = {}
    for digest in digests:
        name = digest["name"]
        if name in own_drivers:
            stations.append(Station(name, own_drivers[name], None))
        elif digest["protocol"] is None:
            raise ValueError(f"{name}: a board has no driver for this device; pass one in `drivers`")
        elif "serial" in digest and open_uart is None:
            raise ValueError(f"{name}: a device on a serial line needs `open_uart`")
        else:
            stations.append(Station(name, _driver(digest, open_uart, links), digest["readings"]))
    return stations


def _driver(digest: "dict[str, Any]", open_uart: "Any", links: "dict[str, Any]") -> "Any":
    """Each kind of driver is imported only if the site has such a device."""
    if digest["protocol"] != "modbus":
        from gridling.devices.streams import Listener

        return Listener(open_uart(*digest["serial"]), digest["protocol"])
    from gridling.devices.modbus import Link, TcpLink
    from gridling.devices.profiled import Profiled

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
