"""Any HTTP device, from its profile: each field's `emulated` or `initial` says what its pages show."""

import dataclasses
import json
import math
import re
import weakref
from collections.abc import Hashable
from typing import Any

from drivers.device import FLAGS, GRID_CURRENTS, Clock, Unreachable, Values
from drivers.http.auth import Credentials, parameters
from drivers.http.layout import EMULATED_NAMES, Layout, Order
from drivers.http.link import Reply
from drivers.links import Links, bus_of
from drivers.profiles import SITE_NAMES
from edge.runtime.devices import place_of
from edge.site.devices import Device
from sim.emulators.base import VOLTAGE_V, Emulator
from sim.emulators.wires import Wires

_CHALLENGE = 'Digest qop="auth", realm="emulator", nonce="{}", algorithm=SHA-256'
_NONCE_USES = 100


class Pages(Emulator):
    in_memory = True

    def __init__(self, device: Device, clock: Clock) -> None:
        super().__init__(device, clock)
        self.layout: Layout = device.load_profile().layout
        self.state: dict[str, Any] = {name: field.initial for name, field in self.layout.fields.items()}
        self._site = {name: getattr(device, name, None) for name in SITE_NAMES}
        self._lapses_s: dict[str, float] = {}
        self._orders_by_pattern = [
            (name, value, order, _pattern(order))
            for name, field in self.layout.fields.items()
            for value, order in field.orders.items()
        ]
        self._show()
        self._order(clock(), self._setpoints())

    def wire(self, links: Links) -> None:
        links.shared(("http", bus_of(place_of(self.device))), Server).members.append(self)

    def serve(self, wires: Wires, anywhere: bool) -> Device:
        """Always without TLS."""
        servers, bus = _serving.setdefault(wires, {}), bus_of(place_of(self.device))
        if bus not in servers:
            server = Server()
            servers[bus] = (server, wires.serve(self.device, anywhere, server.answer))
        server, at = servers[bus]
        server.members.append(self)
        return dataclasses.replace(self.device, host=at.host, port=at.port, tls=False)

    def reboot(self) -> None:
        with self.lock:
            self._lapses_s = {name: self.clock() for name, field in self.layout.fields.items() if field.orders}

    def _show(self) -> None:
        power_kw, currents_a = self.metered()
        phases = self._setpoints().get("ev_phases") or 3
        even_a = self.value("ev_kw") * 1000 / VOLTAGE_V / phases
        known = {name: 0.0 for name in EMULATED_NAMES if not name.endswith("soc")}
        known |= {f"ev_l{n}_a": even_a * (n <= phases) for n in (1, 2, 3)} | {"charging": self.known("ev_kw") > 0}
        known |= self.shown | {"grid_kw": power_kw, **dict(zip(GRID_CURRENTS, currents_a, strict=True))}
        if self.device.role == "ev":
            known["import_kwh"] = self.value("ev_kwh")
        values = {key: bool(value) if key in FLAGS else value for key, value in known.items() if not math.isnan(value)}
        self.state |= {name: field.emulated(values) for name, field in self.layout.fields.items() if field.emulated}

    def _watch(self, now_s: float) -> None:
        for name, due_s in list(self._lapses_s.items()):
            if due_s <= now_s:
                del self._lapses_s[name]
                self.state[name] = self.layout.fields[name].initial
                self._order(due_s, self._setpoints())

    def _setpoints(self) -> Values:
        found = {it.setpoint: it.emulated(self.state | self._site) for it in self.layout.controls if it.emulated}
        return {key: value for key, value in found.items() if value is not None}

    def fill(self, document: dict[str, Any], page: str) -> None:
        self._watch(self.clock())
        for name, field in self.layout.fields.items():
            if field.page == page and (value := self.state[name]) is not None:
                branch = document
                for key in field.keys[:-1]:
                    branch = branch.setdefault(key, {})
                branch[field.keys[-1]] = value if isinstance(value, str | bool) else round(value / field.scale, 3)

    def obey(self, request: Order) -> bool:
        self._watch(self.clock())
        for name, flag, order, pattern in self._orders_by_pattern:
            if parts := pattern.fullmatch(" ".join(request)):
                value = json.loads(parts["value"]) if flag is None else flag
                self.state[name] = value if isinstance(value, bool) else value * self.layout.fields[name].scale
                self._lapses_s[name] = self.clock() + (float(parts["watchdog_s"]) if order.lapses else math.inf)
                self.writes += 1
                self._order(self.clock(), self._setpoints())
                return True
        return False


class Server:
    """The channels of one device. In memory it is the driver's link."""

    def __init__(self) -> None:
        self.members: list[Pages] = []
        self.requests = 0

    def exchange(self, method: str, path: str, authorization: str | None, body: str) -> Reply:
        faults = {member.fault for member in self.members}
        if "silent" in faults:
            raise Unreachable("no answer in time")
        self.requests += 1
        if "garbage" in faults:
            return Reply(200, b"<html>\xff")
        if challenge := self._challenge(method, path, authorization or ""):
            return Reply(401, challenge=challenge)
        document: dict[str, Any] = {}
        for member in self.members:
            with member.lock:
                if member.obey(Order(method, path, body)):
                    return Reply(200, b"{}")
                member.fill(document, path)
        return Reply(200, json.dumps(_with_lists(document)).encode()) if document else Reply(404)

    def _challenge(self, method: str, path: str, given: str) -> str:
        device, layout = self.members[0].device, self.members[0].layout
        secret = device.secret("token" if layout.auth == "bearer" else "password")
        expected = Credentials(layout.auth, device.username or layout.username, secret)
        challenge = _CHALLENGE.format(self.requests // _NONCE_USES)
        if expected.accept(challenge):
            claimed = parameters(given)
            right = expected.digest(method, path, claimed.get("cnonce", ""), int(claimed.get("nc", "0"), 16))
            return "" if given == right else challenge
        return "" if not secret or given == expected.header(method, path) else layout.auth.title()

    def answer(self, pending: bytearray) -> bytes:
        head, found, rest = bytes(pending).partition(b"\r\n\r\n")
        first, *lines = head.decode("latin-1").split("\r\n")
        headers = {name.lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
        length = int(stated) if (stated := headers.get("content-length", "")).isdecimal() else 0
        if not first[:3].isupper() or len(pending) > 1 << 16:  # not HTTP, as when a probe tries Modbus
            pending.clear()
            return b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n"
        if not found or len(rest) < length:
            return b""
        pending[:] = rest[length:]
        method, path, *_ = [*first.split(" "), ""]
        try:
            reply = self.exchange(method, path, headers.get("authorization"), rest[:length].decode("latin-1"))
        except Unreachable:
            return b""
        challenge = f"WWW-Authenticate: {reply.challenge}\r\n" if reply.challenge else ""
        return (
            f"HTTP/1.1 {reply.status} -\r\n{challenge}Content-Length: {len(reply.body)}\r\n\r\n".encode() + reply.body
        )

    def close(self) -> None:
        pass


def _pattern(order: Order) -> re.Pattern[str]:
    pattern = re.escape(" ".join(order))
    for name in ("value", "watchdog_s"):
        pattern = pattern.replace(re.escape(f"{{{name}}}"), rf"(?P<{name}>true|false|-?\d+(?:\.\d+)?)", 1)
    return re.compile(pattern)


def _with_lists(branch: Any) -> Any:
    """Keys that are all numbers stand for a list."""
    if not isinstance(branch, dict):
        return branch
    if all(key.isdecimal() and int(key) < 1000 for key in branch):
        return [_with_lists(branch.get(str(index))) for index in range(max(map(int, branch)) + 1)]
    return {key: _with_lists(value) for key, value in branch.items()}


_serving: "weakref.WeakKeyDictionary[Wires, dict[Hashable, tuple[Server, Device]]]" = weakref.WeakKeyDictionary()
emulate = Pages
