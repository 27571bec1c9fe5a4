"""From the site file's tables to a server and a driver."""

from collections.abc import Mapping
from typing import Any

from drivers.errors import InputError
from drivers.homeassistant.connection import PATIENCE_S, Server
from drivers.homeassistant.controls import Sink, Steering
from drivers.homeassistant.driver import Entities
from drivers.homeassistant.mirror import Mirror
from drivers.homeassistant.readings import Source
from drivers.protocols import Setup
from drivers.text import read_secret

_UNRATED_KW = 5.0  # of a battery that the site file does not describe, and so nothing steers


def server_for(table: Any) -> Server:
    """`table` is [home_assistant]."""
    if not (table and table.url):
        raise InputError("home_assistant: missing; add that table, with url and token_file")
    return Server(table.url, lambda: checked_token(read_secret(table.token_file), table.token_file), table.ca_file)


def checked_token(text: str, place: object) -> str:
    if not (text.isascii() and text.isprintable()):
        raise InputError(f"{place}: this is no token of Home Assistant's")
    return text


def open_entities(setup: Setup) -> Entities:
    device, server = setup.device, server_for(setup.site and setup.site.home_assistant)
    mirror = setup.links.shared("home-assistant", lambda: Mirror(server))
    mirror.patience_s = max(mirror.patience_s, device.timeout_seconds or PATIENCE_S)
    sources, sinks = sources_of(device), _converted(Sink, device.setpoints)
    steering = None
    if device.modes or "battery_kw" in sinks:
        battery = next((b for b in setup.site.battery if b.name in device.binds or not device.binds), None)
        ratings_kw = (battery.charge_kw, battery.discharge_kw) if battery else (_UNRATED_KW, _UNRATED_KW)
        steering = Steering(device.modes or {}, sinks.get("battery_kw", ()), *ratings_kw)
        if device.repeat_minutes:
            steering = steering._replace(repeat_s=60 * device.repeat_minutes)
    return Entities(setup.options, setup.clock, mirror, sources, sinks, steering, device.flash, setup.read_only)


def sources_of(device: Any) -> dict[str, list[Source]]:
    return _converted(Source, device.readings)


def _converted(kind: Any, tables: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    return {key: [kind(**vars(term)) for term in terms] for key, terms in (tables or {}).items()}
