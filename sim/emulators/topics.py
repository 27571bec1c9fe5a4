"""Whatever stands behind a device's MQTT topics."""

import json
import math
from typing import TYPE_CHECKING, Any

from drivers.device import FLAGS, Clock, Values
from drivers.mqtt.topics import number_in
from edge.site.devices import Device
from sim.emulators.base import Emulator

if TYPE_CHECKING:
    from drivers.mqtt.link import Link


class Topics(Emulator):
    """Drops a setpoint that is not repeated within the device's `watchdog_seconds`, as an automation should."""

    def __init__(self, device: Device, clock: Clock, link: "Link") -> None:
        super().__init__(device, clock)
        self._link, self._sinks = link, device.setpoints or {}
        self._held: Values = {}
        self._heard_s = math.inf
        for topic in {sink.topic for sink in self._sinks.values()}:
            link.subscribe(topic, self._receive)

    def close(self) -> None:
        for sink in self._sinks.values():
            self._link.unsubscribe(sink.topic, self._receive)

    def _show(self) -> None:
        messages: dict[str, Any] = {}
        for key, source in (self.device.readings or {}).items():
            if key in self.shown and self.fault != "silent":
                *path, leaf = [source.topic, *filter(None, source.field.split("."))]
                node = messages
                for step in path:
                    node = node.setdefault(step, {})
                node[leaf] = self._spelling(key, source.scale)
        for topic, message in messages.items():
            self._link.publish(topic, message if isinstance(message, str) else json.dumps(message))

    def _spelling(self, key: str, scale: float) -> float | str:
        value = self.shown[key]
        if math.isnan(value) or self.fault == "garbage":
            return "unavailable"
        if key in FLAGS:
            return "ON" if value else "OFF"
        return (-value if self.device.invert and key.startswith("grid") else value) / (scale or 1)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        text = payload.decode(errors="replace")
        with self.lock:
            self._watch(self.clock())
            for key, sink in self._sinks.items():
                if sink.topic == topic:
                    self._held.pop(key, None)
                    if key == "on":
                        self._held[key] = text == sink.on
                    elif text != sink.release and (number := number_in(payload)) is not None:
                        self._held[key] = number / (sink.scale or 1)
            self.writes += 1
            self._heard_s = self.clock()
            self._order(self._heard_s, dict(self._held))

    def _watch(self, now_s: float) -> None:
        if (due_s := self._heard_s + self.device.watchdog_seconds) <= now_s:
            self._held, self._heard_s = {}, math.inf
            self._order(due_s, {})
