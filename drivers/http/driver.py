"""The driver for any HTTP device that a profile describes."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from drivers.device import DeviceError, Driver, ReadOnly, Setpoints, Unreachable, Values
from drivers.errors import InputError
from drivers.http.auth import Credentials
from drivers.http.layout import Control, Field, Layout
from drivers.http.link import Link, Reply, WireLink, tls_context
from drivers.links import bus_of
from drivers.ports import Host
from drivers.profiles import SITE_NAMES
from drivers.profiles.formula import Formula
from drivers.protocols import Setup

SHOW_WITHIN_S = 5.0
RAISE_EVERY_S = 5.0
SURVEY_EVERY_S = 600.0


class Denied(Unreachable):
    """It wants another password. That backs off like an outage, since some devices lock out a client that insists."""


class Polled(Driver):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.options, bus_of(setup.place), setup.clock)
        device, place = setup.device, setup.place
        assert isinstance(place, Host)
        self._layout: Layout = setup.profile.layout
        self.description, self._pause_between_s = setup.profile.title, setup.profile.pause_s
        self._read_only = setup.read_only
        secret = device.secret("token" if self._layout.auth == "bearer" else "password")
        if self._layout.auth == "bearer" and secret and not re.fullmatch(r"[!-~]+", secret):
            raise InputError(f"{device.name}: a token has only ASCII characters, and no spaces")
        self._credentials = Credentials(self._layout.auth, device.username or self._layout.username, secret)
        tls = self._layout.tls if device.tls is None else device.tls
        self._link: Link = setup.links.shared(
            ("http", self.bus), lambda: WireLink(place, setup.timeout_s, tls_context(device.ca_file) if tls else None)
        )
        self._site = {name: getattr(self.options, name, None) for name in SITE_NAMES}
        steps = [f for control in self._layout.controls for f in (*control.write.values(), *control.release.values())]
        settable = {name for name, field in self._layout.fields.items() if field.orders}
        self._polled = _names([*self._layout.readings.values(), *steps]) | settable
        self._given = {"grid_kw", next(iter(self._layout.readings))}
        self._known: dict[str, Any] = {}
        self._polled_s = self._survey_due_s = -math.inf
        self._offered: list[Control] = []
        self._sent: dict[str, tuple[float, float]] = {}  # by field: a value, and when
        self._awaited_s: dict[str, float] = {}  # by field: since when it has not shown what was sent

    def recognised(self) -> bool:
        identity = self._layout.identity
        return bool(identity and identity(self._fetch(identity.names)))

    def _read(self) -> Values:
        self._survey()
        if self.clock() - self._polled_s >= self._pause_between_s:
            self._poll()
        values = {key: formula(self._known) for key, formula in self._layout.readings.items()}
        self._given.update(key for key, value in values.items() if value is not None)
        return {key: value for key, value in values.items() if key in self._given}  # models differ in what they have

    def _poll(self) -> None:
        self._known, self._polled_s = {}, -math.inf
        known = self._fetch(self._polled)
        if all(known[name] is None for name in self._polled.intersection(self._layout.fields)):
            raise DeviceError(self._advised(f"it answers, but not like a {self.description}"))
        self._known, self._polled_s = known, self.clock()

    def _survey(self) -> None:
        """Nothing is set on a device that has not shown itself to be the right model."""
        if self.clock() < self._survey_due_s:
            return
        identity, controls = self._layout.identity, self._layout.controls
        known = self._fetch(_names([identity, *(control.offered for control in controls)]))
        matches = identity(known) if identity else True
        self._offered = [
            control
            for control in controls
            if matches
            and control.setpoint not in self.options.ignore
            and (not control.offered or control.offered(known))
        ]
        self.controls = {control.setpoint for control in self._offered}
        if matches is not None and not matches:
            raise DeviceError(f"this is not a {self.description}; try gridling probe")
        self._survey_due_s = self.clock() + (SURVEY_EVERY_S if matches or not controls else SHOW_WITHIN_S)

    def _apply(self, setpoints: Setpoints) -> None:
        self._survey()
        if not self._known:
            self._poll()
        self._steer({c.setpoint: setpoints[c.setpoint] for c in self._offered if c.setpoint in setpoints})

    def _release(self) -> None:
        if self._layout.controls:
            self._survey()
            self._poll()
            self._sent, self._awaited_s = {}, {}
            self._steer(dict.fromkeys(self.controls))

    def _steer(self, setpoints: Setpoints) -> None:
        """One field that is refused must not keep the others from being set."""
        failures = []
        for control in self._offered:
            value = setpoints.get(control.setpoint)
            steps = {} if control.setpoint not in setpoints else control.release if value is None else control.write
            for name, formula in steps.items():
                try:
                    self._settle(name, formula(self._known | {control.setpoint: value}), control, value is None)
                except (Unreachable, ReadOnly):
                    raise
                except DeviceError as error:
                    failures.append(error)
        if failures:
            raise failures[0]

    def _settle(self, name: str, value: float | None, control: Control, releasing: bool) -> None:
        if value is None:
            raise DeviceError(f"cannot work out a value for {name}")
        field, shown, now_s = self._layout.fields[name], self._known[name], self.clock()
        sent, sent_s = self._sent.get(name, (None, -math.inf))
        last = value if sent is None else sent
        if isinstance(shown, int | float) and math.isclose(shown, last, abs_tol=1e-6):
            self._awaited_s.pop(name, None)
            again_s = self.options.watchdog_s / 3 if field.order(value).lapses else math.inf
        else:
            self._awaited_s.setdefault(name, now_s)
            again_s = SHOW_WITHIN_S
        if value != last:  # a current that dithers would be set at every tick
            again_s = RAISE_EVERY_S if control.setpoint == "ev_current_a" and not releasing and 6 <= last < value else 0
        if now_s - sent_s >= again_s and again_s < math.inf:
            self._set(name, field, value)
            self._sent[name] = (value, now_s)
        if now_s - self._awaited_s.get(name, now_s) > SHOW_WITHIN_S:
            raise DeviceError(f"{name} was set to {value:g}, but the device does not follow")

    def _set(self, name: str, field: Field, value: float) -> None:
        if self._read_only:
            raise ReadOnly("nothing is set while only reading")
        method, path, body = field.order(value)
        spelled = json.dumps(value) if isinstance(value, bool) else f"{value / field.scale:.10g}"
        for mark, text in (("{value}", spelled), ("{watchdog_s}", str(math.ceil(self.options.watchdog_s)))):
            path, body = path.replace(mark, text), body.replace(mark, text)
        self._polled_s = -math.inf
        if (status := self._ask(method, path, body).status) >= 300:
            raise DeviceError(f"it refused {name} = {value:g}, with HTTP status {status}")

    def _fetch(self, names: Iterable[str]) -> dict[str, Any]:
        fields = {name: self._layout.fields[name] for name in sorted(names) if name in self._layout.fields}
        pages = {page: self._page(page) for page in dict.fromkeys(field.page for field in fields.values())}
        return self._site | {name: _picked(pages[field.page], field) for name, field in fields.items()}

    def _page(self, path: str) -> Any:
        """None if the device lacks it, which leaves the fields of other pages standing."""
        reply = self._ask("GET", path, "")
        try:
            return json.loads(reply.body) if reply.status == 200 else None
        except (ValueError, RecursionError):
            return None

    def _ask(self, method: str, path: str, body: str) -> Reply:
        credentials = self._credentials
        reply = self._link.exchange(method, path, credentials.header(method, path), body)
        if reply.status == 401 and credentials.accept(reply.challenge):
            reply = self._link.exchange(method, path, credentials.header(method, path), body)
        if reply.status == 401 and credentials.scheme != "none":
            key = "token" if credentials.scheme == "bearer" else "password"
            raise Denied(f"it refused the {key}" if credentials.given else f"it needs a {key}; give {key}_file")
        if reply.status in (429, 503):
            raise Unreachable(f"it is too busy to answer (HTTP status {reply.status})")
        return reply

    def _advised(self, message: str) -> str:
        return f"{message}; {self._layout.advice}" if self._layout.advice else message

    def _forget(self) -> None:
        self._known, self._sent, self._awaited_s = {}, {}, {}
        self._polled_s = self._survey_due_s = -math.inf

    def close(self) -> None:
        self._link.close()


def _names(formulas: Iterable[Formula | None]) -> set[str]:
    return {name for formula in formulas if formula for name in formula.names}


def _picked(document: Any, field: Field) -> float | bool | str | None:
    for key in field.keys:
        if isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            document = document.get(key) if isinstance(document, Mapping) else None
    if isinstance(document, bool):
        return document
    if isinstance(document, str):
        try:
            document = float(document)
        except ValueError:
            return document[:100]
    return document * field.scale if isinstance(document, int | float) and abs(document) < 1e15 else None
