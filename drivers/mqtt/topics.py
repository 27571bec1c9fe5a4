"""A device whose readings and setpoints are MQTT topics."""

import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from drivers.device import FLAGS, GRID_FLOWS, Clock, Driver, NothingYet, Options, ReadOnly, Setpoints, Values
from drivers.mqtt.rhythm import Rhythm

if TYPE_CHECKING:
    from drivers.mqtt.link import Link

MAX_PAYLOAD_BYTES = 65_536
FLOW_MAX_AGE_S, STATE_MAX_AGE_S = 30.0, 120.0  # of a topic that has a beat, unless that is slower
_PROMPT_S = 10.0
_MISSED_BEATS = 3
_NOISE_KW = 0.08
# Even a source that speaks only on change cannot hold these for ever, unless they are zero.
_LONGEST_HELD_S = {"pv_kw": 3600.0, "temperature_c": 3 * 3600.0}
WORDS = {
    **dict.fromkeys(("on", "true", "yes", "connected", "plugged", "charging", "online"), 1.0),
    **dict.fromkeys(("off", "false", "no", "disconnected", "unplugged", "offline"), 0.0),
}
_STATES = ("import_cap_kw", "month_peak_kw", "charge_limit_kw", "discharge_limit_kw")  # in kW, yet no flows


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


class _Heard(NamedTuple):
    value: float | None
    heard_s: float
    step: float  # from the value before
    wobbles: int  # steps so far that were as small as noise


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
        self._heard: dict[str, _Heard] = {}
        self._flows = {key for key in sources if key.endswith(("_kw", "_kvar", "_a")) and key not in _STATES}
        self._rhythms = {key: Rhythm() for key in sources}
        self._by_topic: dict[str, list[str]] = {}
        for key, source in sources.items():
            self._by_topic.setdefault(source.topic, []).append(key)
        self._sent: dict[str, tuple[str, float]] = {}
        for topic in self._by_topic:
            link.subscribe(topic, self._receive)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        now_s = self.clock()
        for key in self._by_topic.get(topic, ()):
            source, last = self._sources[key], self._heard.get(key)
            try:
                number = number_in(payload, source.field)
            except LookupError:  # one topic may carry several kinds of message
                continue
            value = number if number is None or key in FLAGS else number * source.scale
            # A retained message may be of any age. That is no matter for a state, or a device at rest.
            if retained and (key in GRID_FLOWS or (value and key in self._flows) or (last and last.value == value)):
                continue
            step = abs(value - last.value) if value is not None and last and last.value is not None else math.inf
            self._heard[key] = _Heard(value, now_s, step, (last.wobbles if last else 0) + (step < _NOISE_KW))
            if not retained:
                self._rhythms[key].hear(now_s, payload)

    def _read(self) -> Values:
        self._require_broker()
        now_s, values, ages_s = self.clock(), dict.fromkeys(self._sources), {}
        silent, resting, alive = set(), False, False
        for key, heard in tuple(self._heard.items()):
            age_s = now_s - heard.heard_s
            # Until it has been quiet for a while, there is no need to know what that means.
            patience_s = self._sources[key].max_age_seconds or (
                self._patience_s(key, heard) if age_s > _PROMPT_S else FLOW_MAX_AGE_S
            )
            if age_s > (patience_s or (_LONGEST_HELD_S.get(key, math.inf) if heard.value else math.inf)):
                silent.add(self._sources[key].topic)
                continue
            values[key], alive = heard.value, True
            if patience_s:
                ages_s[key] = age_s
            resting = resting or (key == "grid_kw" and not patience_s)
        if self._sources and not alive:
            raise NothingYet(f"no recent message on {', '.join(sorted(self._by_topic))}")
        self.ages_s, self.reports_changes = ages_s, resting
        self.warning = f"no recent message on {', '.join(sorted(silent))}" if silent else ""
        return values

    def _patience_s(self, key: str, heard: _Heard) -> float | None:
        """For how long a source may be quiet. None if it seems to speak only on change."""
        beat, flows = self._rhythms[key].beat(), key in self._flows
        if beat is None:  # a meter gets no benefit of the doubt until it has shown its ways
            return FLOW_MAX_AGE_S if key in GRID_FLOWS and heard.value and self._rhythms[key].new() else None
        beat_s, repeats = beat
        # Noise does not stop, except at zero. A step may well be the last for a long time.
        noisy = heard.wobbles > 2 if key in GRID_FLOWS else heard.step < _NOISE_KW if flows else key == "temperature_c"
        if not (repeats or (noisy and heard.value)):
            return None
        if key in GRID_FLOWS:
            return FLOW_MAX_AGE_S
        return max(FLOW_MAX_AGE_S if flows else STATE_MAX_AGE_S, _MISSED_BEATS * beat_s)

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
        for topic in self._by_topic:
            self._link.unsubscribe(topic, self._receive)


def _payload(key: str, sink: Sink, value: float) -> str:
    if key == "on":
        return sink.on if value else sink.off
    return f"{round(value * sink.scale, 3) + 0.0:.10g}"


def number_in(payload: bytes, field: str = "") -> float | None:
    """None for "unavailable" and all else that is no number. Raises LookupError if JSON lacks `field`."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return None
    if payload[-1:].isdigit() and not field:  # the common case, for which this is twice as quick
        try:
            return number if math.isfinite(number := float(payload)) else None
        except ValueError:
            pass
    found: Any = payload.decode("utf-8", "replace").removeprefix("\ufeff")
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
