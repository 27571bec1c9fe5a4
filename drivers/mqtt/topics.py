"""A device whose readings and setpoints are MQTT topics."""

import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from drivers.device import FLAGS, Clock, Driver, NothingYet, Options, ReadOnly, Setpoints, Values

if TYPE_CHECKING:
    from drivers.mqtt.link import Link

MAX_PAYLOAD_BYTES = 65_536
FLOW_MAX_AGE_S = 30.0
WORDS = {
    **dict.fromkeys(("on", "true", "yes", "connected", "plugged", "charging", "online"), 1.0),
    **dict.fromkeys(("off", "false", "no", "disconnected", "unplugged", "offline"), 0.0),
}
_STATES = ("import_cap_kw", "month_peak_kw")  # in kW, yet often published only when they change


class Source(NamedTuple):
    topic: str
    field: str = ""  # a path into JSON, with dots
    scale: float = 1.0
    max_age_seconds: float | None = None


class Sink(NamedTuple):
    topic: str
    scale: float = 1.0
    on: str = "ON"
    off: str = "OFF"
    release: str | None = None
    repeat_seconds: float = 20.0


class Topics(Driver):
    """Setpoints are never retained: a dead controller's last word must not greet a device that restarts."""

    def __init__(
        self,
        options: Options,
        clock: Clock,
        link: "Link",
        sources: Mapping[str, Source],
        sinks: Mapping[str, Sink],
        read_only: bool,
    ) -> None:
        super().__init__(options, "mqtt", clock)
        self.description = "MQTT topics"
        self._link, self._sources, self._read_only = link, sources, read_only
        self._sinks = {key: sink for key, sink in sinks.items() if key not in options.ignore}
        self.controls = set(self._sinks)
        self._heard: dict[str, tuple[float | None, float]] = {}
        self._sent: dict[str, tuple[str, float]] = {}
        for topic in {source.topic for source in sources.values()}:
            link.subscribe(topic, self._receive)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        for key, source in self._sources.items():
            if source.topic != topic:
                continue
            try:
                number = number_in(payload, source.field)
            except LookupError:  # one topic may carry several kinds of message
                continue
            value = number if number is None or key in FLAGS else number * source.scale
            # A broker repeats a retained message at each reconnection, which makes it no newer.
            if not (retained and key in self._heard and self._heard[key][0] == value):
                self._heard[key] = value, self.clock()

    def _read(self) -> Values:
        self._require_broker()
        values: Values = {}
        for key, source in self._sources.items():
            flows = key.endswith(("_kw", "_kvar", "_a")) and key not in _STATES
            value, heard_s = self._heard.get(key, (None, 0.0))
            max_age_s = source.max_age_seconds or (FLOW_MAX_AGE_S if flows else math.inf)
            if key in self._heard and self.clock() - heard_s <= max_age_s:
                values[key] = value
        if self._sources and not values:
            raise NothingYet(f"no recent message on {', '.join(sorted({s.topic for s in self._sources.values()}))}")
        return dict.fromkeys(self._sources) | values

    def _apply(self, setpoints: Setpoints) -> None:
        for key, sink in self._sinks.items():
            if key not in setpoints:
                continue
            value = setpoints[key]
            following = key.startswith(("battery", "grid")) and setpoints.get("battery_following")
            if value is None or (following and sink.release is not None):
                self._send(key, self._resting_payload(key))
            else:
                self._send(key, _payload(key, sink, value))

    def _release(self) -> None:
        self._sent.clear()
        for key in self._sinks:
            self._send(key, self._resting_payload(key))

    def _resting_payload(self, key: str) -> str:
        """With no `release` payload given, the value that does least harm."""
        sink, widest_kw = self._sinks[key], self.options.rated_kw or 1000.0
        if sink.release is not None:
            return sink.release
        resting = {"ev_current_a": self.options.safe_current_a, "ev_phases": 3, "battery_low_kw": -widest_kw}
        return _payload(key, sink, widest_kw if key in ("pv_limit_kw", "battery_high_kw") else resting.get(key, 0.0))

    def _send(self, key: str, payload: str) -> None:
        sink = self._sinks[key]
        last, sent_s = self._sent.get(key, (None, 0.0))
        if payload == last and self.clock() - sent_s < sink.repeat_seconds:
            return
        if self._read_only:
            raise ReadOnly(f"read-only: nothing was sent to {sink.topic}")
        self._require_broker()
        if not self._link.publish(sink.topic, payload, qos=1):
            raise NothingYet(f"MQTT broker {self._link.address}: too far behind to take a message")
        self._sent[key] = payload, self.clock()

    def _require_broker(self) -> None:
        if not self._link.connected:
            self._sent.clear()
            raise NothingYet(f"MQTT broker {self._link.address}: {self._link.problem}")

    def close(self) -> None:
        for topic in {source.topic for source in self._sources.values()}:
            self._link.unsubscribe(topic, self._receive)


def _payload(key: str, sink: Sink, value: float) -> str:
    if key == "on":
        return sink.on if value else sink.off
    return f"{round(value * sink.scale, 3) + 0.0:.10g}"


def number_in(payload: bytes, field: str = "") -> float | None:
    """None for "unavailable" and all else that is no number. Raises LookupError if JSON lacks `field`."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return None
    found: Any = payload.decode("utf-8-sig", "replace")
    try:
        if field:
            found = json.loads(found)
            for step in [field] if isinstance(found, dict) and field in found else field.split("."):
                found = found[int(step) if isinstance(found, list) else step]
        if isinstance(found, str):
            text = found.strip().strip('"').lower()
            found = WORDS.get(text, text)
        number = float(found)
    except (ValueError, TypeError, OverflowError, RecursionError):
        return None
    return number if math.isfinite(number) else None
