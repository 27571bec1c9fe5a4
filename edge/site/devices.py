"""The [[device]] tables: where each piece of equipment is, and which profile speaks to it."""

import contextlib
from pathlib import Path
from typing import Any

from drivers.device import FLAGS, MAX_KW, RANGES, ROLES, SETPOINTS
from drivers.errors import InputError
from drivers.ports import FRAMINGS
from drivers.profiles import Profile, load_profile, shipped, shipped_names
from drivers.protocols import PROTOCOLS, named
from drivers.text import read_secret
from edge.site.schema import Problems, Table, key, suggestion
from edge.site.values import name_key

STICK_PORT = 8899
_ADDRESSES = {"host": 'host = "192.168.1.20"', "serial": 'serial = "/dev/ttyUSB0"'}


def _topic_tables(raw: Any) -> Any:
    """A bare topic stands for { topic = ... }."""
    if not isinstance(raw, dict):
        return raw
    return {name: {"topic": entry} if isinstance(entry, str) else entry for name, entry in raw.items()}


def _one_topic(raw: Any) -> Any:
    if isinstance(raw, str) and (not 0 < len(raw) <= 1000 or any(mark in raw for mark in "+#\0")):
        raise ValueError("must be one topic, without + or #")
    return raw


def _listed(raw: Any) -> Any:
    return [raw] if isinstance(raw, str) else raw


class TopicReading(Table):
    topic: str = key(parse=_one_topic)
    field: str = ""
    scale: float = 1.0
    max_age_seconds: float | None = key(None, above=0)


class TopicSetpoint(Table):
    topic: str = key(parse=_one_topic)
    scale: float = 1.0
    on: str = "ON"
    off: str = "OFF"
    release: str | None = None
    repeat_seconds: float = key(20.0, low=1)


class Device(Table):
    name: str = name_key()
    profile: str = ""
    profile_file: Path | None = None
    binds: tuple[str, ...] = key((), parse=_listed)
    host: str | None = None
    port: int = key(0, low=1, high=65535)  # if left out, the profile's
    rtu_over_tcp: bool = False
    solarman: bool = False
    logger_serial: int = key(0, low=0, high=0xFFFF_FFFF)
    serial: Path | None = None
    baud: int | None = key(None, low=300, high=1_000_000)
    framing: str | None = key(None, choices=FRAMINGS)
    unit: int | None = key(None, low=0, high=0xFFFF)  # a phasor stream's id code has 16 bits
    channel: int = key(1, low=1, high=64)
    timeout_seconds: float | None = key(None, low=0.01, high=60)
    role: str = key("grid", choices=tuple(ROLES))
    invert: bool = False
    ignore: tuple[str, ...] = key((), parse=_listed, choices=tuple(dict.fromkeys((*RANGES, *FLAGS, *SETPOINTS))))
    max_kw: float | None = key(None, above=0, high=MAX_KW)
    rated_kw: float | None = key(None, above=0, high=MAX_KW)
    battery_max_a: float | None = key(None, low=1, high=1000)
    safe_current_a: float = key(6.0, low=0, high=80)
    phase_switching: bool = False
    watchdog_seconds: float = key(60.0, low=1, high=28_800)
    udp: bool = False
    username: str | None = None
    password: str | None = key(None, secret=True)
    password_file: Path | None = None
    token: str | None = key(None, secret=True)
    token_file: Path | None = None
    tls: bool | None = None
    ca_file: Path | None = None
    station_id: str | None = None
    id_tags: tuple[str, ...] = key((), parse=_listed, secret=True)
    settings: dict[str, float] | None = None
    readings: dict[str, TopicReading] | None = key(None, parse=_topic_tables)
    setpoints: dict[str, TopicSetpoint] | None = key(None, parse=_topic_tables)

    @classmethod
    def prepared(cls, raw: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        if raw.get("profile") == "home-assistant":
            return named("edge.site.entities:EntityDevice").prepared(raw)
        return cls, raw

    def __post_init__(self) -> None:
        if not self.port:
            with contextlib.suppress(InputError, KeyError, TypeError, AttributeError):  # `problems` will say why
                profile = self.load_profile()
                is_stick = self.solarman or (self.udp and profile.protocol == "modbus")
                object.__setattr__(self, "port", STICK_PORT if is_stick else profile.port)

    def longest_tick_s(self) -> float:
        """Orders are renewed on ticks, so a longer one lets the device's watchdog act between them."""
        renew_s = getattr(self.load_profile().layout, "renew_s", self.watchdog_seconds)
        return 2 * min(renew_s, self.watchdog_seconds / 3)

    def load_profile(self) -> Profile:
        return (
            load_profile(self.profile_file, self.channel) if self.profile_file else shipped(self.profile, self.channel)
        )

    def secret(self, name: str) -> str | None:
        """The password or token, from its file if it has one."""
        path = getattr(self, f"{name}_file")
        return read_secret(path) if path else getattr(self, name)

    def problems(self) -> Problems:
        for name in ("password", "token"):
            if getattr(self, name) and getattr(self, f"{name}_file"):
                yield f"{name}_file", f"give either {name} or {name}_file"
        if 0 < self.safe_current_a < 6:
            yield "safe_current_a", "must be 0, or at least 6"
        if self.profile and self.profile_file:
            yield "profile_file", "give either profile or profile_file"
        elif not self.profile_file and self.profile not in shipped_names():
            cause = f"unknown profile {self.profile!r:.60}" if self.profile else "missing"
            own = "for a file of your own, use profile_file" if self.profile.endswith(".toml") else ""
            yield "profile", f"{cause}; {own or suggestion(self.profile, shipped_names())}"
        else:
            try:
                protocol = self.load_profile().protocol
            except InputError as error:
                yield "profile_file", str(error)
            else:
                yield from self._address_problems(PROTOCOLS[protocol].reach)
                yield from self._protocol_problems(protocol)

    def _address_problems(self, reach: tuple[str, ...]) -> Problems:
        given = [name for name in _ADDRESSES if getattr(self, name)]
        if given and not reach:
            yield given[0], "this kind of device has no address of its own"
        elif reach and (len(given) != 1 or given[0] not in reach):
            yield reach[0], f"give {'either ' * (len(reach) > 1)}{' or '.join(_ADDRESSES[name] for name in reach)}"
        elif self.host and (self.host.count(":") == 1 or "/" in self.host):
            yield "host", "must be a name or an address alone; the port has a key of its own"

    def _protocol_problems(self, protocol: str) -> Problems:
        for name in dict.fromkeys(name for other in PROTOCOLS.values() for name in other.tables):
            if getattr(self, name) and name not in PROTOCOLS[protocol].tables:
                takers = " or ".join(other for other in PROTOCOLS if name in PROTOCOLS[other].tables)
                yield name, f"is only for a [[device]] that speaks {takers}"
        if (self.unit or 0) > 255 and protocol != "c37118":
            yield "unit", f"must be at most 255, not {self.unit}"
        if PROTOCOLS[protocol].problems:
            yield from named(PROTOCOLS[protocol].problems)(self)
        for table, known in (("readings", (*RANGES, *FLAGS)), ("setpoints", SETPOINTS)):
            for name in getattr(self, table) or ():
                if name not in known:
                    yield f"{table}.{name}", f"unknown key; {suggestion(name, known)}"
