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
    """If it `forgets`, it drops setpoints that are not repeated within `watchdog_seconds`, as an automation should."""

    on_change = retained = False
    forgets = True
    lost: tuple[str, ...] = ()

    def __init__(self, device: Device, clock: Clock, link: "Link") -> None:
        super().__init__(device, clock)
        self._link, self._sinks = link, device.setpoints or {}
        self._resting: Values = {"ev_current_a": device.safe_current_a} if "ev_current_a" in self._sinks else {}
        self._held: Values = dict(self._resting)
        self._sources = [
            (key, source.topic, source.field.split(".") if source.field else (), self._scale(key, source.scale))
            for key, source in (device.readings or {}).items()
        ]
        self._heard_s = math.inf
        self.said: dict[str, str] = {}
        self._order(clock() - self.delay_s, self._resting)
        for topic in {sink.topic for sink in self._sinks.values()}:
            link.subscribe(topic, self._receive)

    def close(self) -> None:
        for sink in self._sinks.values():
            self._link.unsubscribe(sink.topic, self._receive)

    def reboot(self) -> None:
        with self.lock:
            self.said.clear()
            self._forget(self.clock())

    def show(self, values: Any) -> None:
        super().show(values)
        if self.fault == "frozen" and not self.on_change:
            for topic, payload in self.said.items():
                self._link.publish(topic, payload, retain=self.retained)

    def _show(self) -> None:
        if self.fault == "silent":
            return
        messages: dict[str, Any] = {}
        for key, topic, steps, scale in self._sources:
            if (value := self.shown.get(key)) is None or key in self.lost:
                continue
            node, leaf = messages, topic
            for step in steps:
                node, leaf = node.setdefault(leaf, {}), step
            if value != value or self.fault == "garbage":
                node[leaf] = "unavailable"
            else:
                node[leaf] = value / scale if scale else "ON" if value else "OFF"
        for topic, message in messages.items():
            payload = json.dumps(message) if isinstance(message, dict) else str(message)
            if not (self.on_change and self.said.get(topic) == payload):
                self.said[topic] = payload
                self._link.publish(topic, payload, 0, self.retained)

    def _scale(self, key: str, scale: float) -> float | None:
        """None for a flag."""
        return None if key in FLAGS else (scale or 1) * (-1 if self.device.invert and key.startswith("grid") else 1)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if self.fault == "silent":
            return
        text = payload.decode(errors="replace")
        with self.lock:
            self._watch(self.clock())
            for key, sink in self._sinks.items():
                if sink.topic != topic:
                    continue
                self._held.pop(key, None)
                if text == sink.release:
                    continue
                if key == "on":
                    self._held[key] = text == sink.on
                elif (number := number_in(payload)) is not None:
                    self._held[key] = number / (sink.scale or 1)
            self.writes += 1
            self._heard_s = self.clock()
            self._order(self._heard_s, self._resting | self._held)

    def _watch(self, now_s: float) -> None:
        if (due_s := self._heard_s + self.device.watchdog_seconds) <= now_s and self.forgets:
            self._forget(due_s)

    def _forget(self, time_s: float) -> None:
        self._held, self._heard_s = {}, math.inf
        self._order(time_s, self._resting)
