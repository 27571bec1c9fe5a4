"""What Modbus and HTTP devices said on the wire, kept so that a driver can be run against it again.

Only the registers and fields that the profile reads are kept, and only when they change. That leaves out serial
numbers and addresses, wherever a device puts them.
"""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from drivers.device import Clock, DeviceError
from drivers.links import Links, bus_of
from drivers.portable.frames import ILLEGAL_ADDRESS, Refused, exception_for
from drivers.portable.registers import span
from drivers.profiles import shipped_names
from drivers.sunspec.models import MODELS, MODULES, module_points
from edge.commands.commission.record import KEPT_KEYS, Log
from edge.runtime.devices import open_driver, place_of
from edge.site.devices import Device

_HARMLESS_KEYS = (
    *("profile", "unit", "channel", "role", "invert", "ignore", "max_kw", "rated_kw", "battery_max_a"),
    *("safe_current_a", "phase_switching", "watchdog_seconds", "settings"),
)
_PRIVATE = frozenset(("serial", "sn", "mac", "ip", "address"))  # words in a register's name
_FAMILY_WORDS = 2  # a serial number's first four characters name the model, by which some profiles tell its abilities


def new_log(device: Device) -> Log:
    return Log({key: getattr(device, key) for key in _HARMLESS_KEYS})


class Tapped(Links):
    """The site's links, as one device's driver is given them."""

    def __init__(self, links: Links, device: Device, log: Log, clock: Clock) -> None:
        self._inner, self._profile, self._log, self._clock = links, device.load_profile(), log, clock
        self._http = ("http", bus_of(place_of(device))) if self._profile.protocol == "http" else None
        self._last: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, make: Callable[[], Any]) -> Any:
        link = self._inner.shared(key, make)
        return _HttpTap(link, self._profile.layout, self._note) if key == self._http else link

    def modbus(self, *arguments: Any, **keys: Any) -> Any:
        return _ModbusTap(self._inner.modbus(*arguments, **keys), self._profile.layout, self._note)

    def line(self, *arguments: Any, **keys: Any) -> Any:
        return self._inner.line(*arguments, **keys)

    def _note(self, kind: str, place: list[Any], content: Any) -> None:
        if kind == "write" or self._last.get(key := json.dumps(place), self) != content:
            self._log.traffic.append([round(self._clock(), 2), kind, place, content])
            if kind != "write":
                self._last[key] = content


class _Tap:
    def __init__(self, link: Any, layout: Any, note: Callable[[str, list[Any], Any], None]) -> None:
        self._link, self._layout, self._note = link, layout, note

    def __getattr__(self, name: str) -> Any:
        return getattr(self._link, name)


class _ModbusTap(_Tap):
    def __init__(self, link: Any, layout: Any, note: Callable[[str, list[Any], Any], None]) -> None:
        super().__init__(link, layout, note)
        self._kept: set[tuple[str, int]] = set()
        for name in _used_names(layout).intersection(layout.registers) if layout else ():
            register, kept = layout.registers[name], None
            if not _PRIVATE.isdisjoint(name.lower().split("_")):
                kept = _FAMILY_WORDS if register.kind == "text" else 0
            self._kept.update((register.table, address) for address in register.addresses[:kept])

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        try:
            words = self._link.read(unit, table, address, count)
        except Refused:
            self._note("read", [unit, table, address, count], None)
            raise
        if not self._layout and count == 2:  # a SunSpec marker, or the head of a model
            self._keep_model(address, *words)
        kept = [word * ((table, address + offset) in self._kept) for offset, word in enumerate(words)]
        self._note("read", [unit, table, address, count], kept)
        return words

    def _keep_model(self, address: int, number: int, length: int) -> None:
        offsets = {0, 1}
        for point in (module_points(length) if number == MODULES else MODELS.get(number, {})).values():
            offsets |= {*span(point.offset, point.kind.replace("acc", "u"), point.length), point.factor or 0}
        self._kept.update(("holding", address + offset) for offset in offsets if offset < length + 2)

    def write(self, unit: int, table: str, address: int, words: Sequence[int], single: bool) -> None:
        self._note("write", [unit, table, address], list(words))
        self._link.write(unit, table, address, words, single)


def _used_names(layout: Any) -> set[str]:
    formulas = [*layout.readings.values(), *layout.settings.values(), layout.identity, layout.low_first_if]
    names = set()
    for control in layout.controls:
        formulas += [control.offered, *(formula for _, formula in (*control.write, *control.release))]
        names |= {name for name, _ in (*control.write, *control.release)}
    return names.union(*(formula.names for formula in formulas if formula))


class _HttpTap(_Tap):
    def exchange(self, method: str, path: str, authorization: str | None, body: str) -> Any:
        reply = self._link.exchange(method, path, authorization, body)
        fields = [field for field in self._layout.fields.values() if field.page == path]
        if not fields or method != "GET":
            self._note("write", [method, path, body], reply.status)
        elif reply.status == 200:
            with contextlib.suppress(ValueError, RecursionError):
                self._note("page", [path], _pruned(json.loads(reply.body), [field.keys for field in fields]))
        return reply


def _pruned(document: Any, paths: list[tuple[str, ...]]) -> Any:
    if not isinstance(document, dict | list):
        return document if () in paths else None
    branches = document if isinstance(document, dict) else {str(n): item for n, item in enumerate(document)}
    wanted = {path[0] for path in paths if path}.intersection(branches)
    return {key: _pruned(branches[key], [path[1:] for path in paths if path[:1] == (key,)]) for key in sorted(wanted)}


class _Playback(Links):
    """Answers as the device did at `now_s`. It is both the links and the one link."""

    def __init__(self, traffic: list[list[Any]]) -> None:
        self._coming, self.now_s = traffic[::-1], 0.0
        self._words: dict[tuple[Any, ...], int] = {}
        self._refused: set[tuple[Any, ...]] = set()
        self._pages: dict[str, Any] = {}

    def advance(self, now_s: float) -> None:
        self.now_s = now_s
        while self._coming and self._coming[-1][0] <= now_s:
            _, kind, place, content = self._coming.pop()
            if kind == "page":
                self._pages[place[0]] = content
            elif kind == "read":
                (self._refused.discard if content else self._refused.add)(tuple(place))
                self._words |= {(*place[:2], place[2] + offset): word for offset, word in enumerate(content or ())}

    def shared(self, *_: Any, **__: Any) -> Any:
        return self

    modbus = shared

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        cells = [(unit, table, address + offset) for offset in range(count)]
        if (unit, table, address, count) in self._refused or not self._words.keys() >= set(cells):
            raise exception_for(ILLEGAL_ADDRESS, f"{table} {address}")
        return [self._words[cell] for cell in cells]

    def exchange(self, method: str, path: str, authorization: str | None, body: str) -> Any:
        from drivers.http.link import Reply

        return Reply(200, json.dumps(self._pages[path]).encode()) if path in self._pages else Reply(404)

    def close(self) -> None:
        pass


def read_again(log: Log) -> Log:
    """With the readings that today's driver makes of the recorded traffic. It opens no connection."""
    if not log.traffic or log.keys["profile"] not in shipped_names():
        return log
    keys: dict[str, Any] = {key: log.keys[key] for key in _HARMLESS_KEYS} | {"ignore": tuple(log.keys["ignore"])}
    device, playback = Device(name="recorded", host="recorded.invalid", **keys), _Playback(log.traffic)
    if device.load_profile().protocol not in ("modbus", "sunspec", "http"):
        return log
    driver, samples = open_driver(device, read_only=True, links=playback, clock=lambda: playback.now_s), []
    for at_s, _ in log.samples:
        playback.advance(at_s)
        with contextlib.suppress(DeviceError):
            samples.append((at_s, {key: value for key, value in driver.read().items() if key in KEPT_KEYS}))
    return dataclasses.replace(log, samples=samples) if samples else log
