"""Checks and opens a [[device]] whose readings and setpoints are MQTT topics."""

from collections.abc import Iterator
from typing import Any

from drivers.device import Driver
from drivers.errors import InputError
from drivers.mqtt.topics import Sink, Source, Topics
from drivers.protocols import Setup


def problems(device: Any) -> Iterator[tuple[str, str]]:
    if not device.readings and not device.setpoints:
        yield "readings", 'name at least one topic, as in readings.grid_kw = "meter/power"'


def open_topics(setup: Setup) -> Driver:
    device = setup.device
    if setup.broker is None:
        raise InputError(f"{device.name}: an MQTT device needs a broker; add an [mqtt] table")
    sources = {key: Source(**vars(table)) for key, table in (device.readings or {}).items()}
    sinks = {key: Sink(**vars(table)) for key, table in (device.setpoints or {}).items()}
    return Topics(setup.options, setup.clock, setup.broker, sources, sinks, setup.read_only)
