"""Answers a grid operator over MQTT: tells it this home's envelope, and takes its import caps."""

import json
import logging
import threading
from collections.abc import Callable
from typing import Any

from drivers.errors import InputError, RunError
from drivers.mqtt.link import Link, topic_level
from edge.core.assets.asset import number_within
from edge.core.plan.envelope import CapSchedule, envelope, present_state
from edge.core.plan.handover import Request
from edge.runtime.broker import open_link
from edge.services import Host, Service
from edge.site.restoration import Restoration
from edge.site.values import MAX_KW

log = logging.getLogger(__name__)

VERSION = 1
MAX_BYTES = 8192
MAX_STEPS = 672
MAX_AGE_S = 300
ASK_INTERVAL_S = 10.0  # an envelope costs two plans, and must not crowd out the real ones
_POLL_S = 0.25

Message = dict[str, Any]


def decoded(payload: bytes) -> Message:
    """Raises ValueError for what is no message of this protocol."""
    if len(payload) > MAX_BYTES:
        raise ValueError(f"larger than {MAX_BYTES} bytes")
    try:
        message = json.loads(payload)
    except (ValueError, RecursionError):
        raise ValueError("not JSON") from None
    if not isinstance(message, dict) or type(message.get("v")) is not int or message["v"] != VERSION:
        raise ValueError(f"not an object with v = {VERSION}")
    if not isinstance(message.get("id"), str) or len(message["id"]) > 64:
        raise ValueError("id must be text of at most 64 characters")
    return message


def _require_fresh(message: Message, now_s: int) -> float:
    sent_s = number_within(message.get("sent_s"), 0, 1e11, "sent_s")
    if abs(sent_s - now_s) > MAX_AGE_S:
        raise ValueError(f"sent_s is more than {MAX_AGE_S} s from this home's clock, which reads {now_s}")
    return sent_s


def cap_schedule(message: Message, table: Restoration, now_s: int) -> CapSchedule:
    """An empty one cancels. Raises ValueError with the cause."""
    caps_kw = message.get("kw")
    if not isinstance(caps_kw, list) or len(caps_kw) > MAX_STEPS:
        raise ValueError(f"kw must be a list of at most {MAX_STEPS} numbers")
    if not caps_kw:
        return CapSchedule(now_s, 60, [])
    schedule = CapSchedule(
        round(number_within(message.get("start_s"), 0, 1e11, "start_s")),
        round(number_within(message.get("step_s"), 60, 86400, "step_s")),
        [max(number_within(kw, 0, MAX_KW, "each kw"), table.lowest_cap_kw) for kw in caps_kw],
    )
    if not now_s < schedule.until_s <= now_s + table.longest_hours * 3600:
        raise ValueError(f"the last step must end within the next {table.longest_hours:g} hours")
    return schedule


class Responder(Service):
    """The link's thread only keeps the newest message of each kind. This service's own thread acts on them."""

    def __init__(self, host: Host, table: Restoration) -> None:
        self.host, self.table = host, table
        self._feeder = f"gridling/restoration/{topic_level(table.feeder)}"
        self._home = f"{self._feeder}/home/{topic_level(host.site.site.name)}"
        self._link: Link | None = None
        self._thread = threading.Thread(target=self._serve, name="restoration", daemon=True)
        self._stopped = threading.Event()
        self._waiting: dict[str, Message] = {}
        self._schedule: CapSchedule | None = None
        self._cap_sent_s, self._asked_s = 0.0, -ASK_INTERVAL_S
        self._counts = {"envelopes": 0, "caps": 0, "refused": 0, "dropped": 0}

    def start(self) -> None:
        if self.host.site.mqtt is None:
            raise InputError("restoration: needs a broker; add an [mqtt] table")
        self._link = open_link(self.host.site.mqtt, self._home.replace("/", "-"))
        for topic in (f"{self._feeder}/ask", f"{self._home}/cap"):
            self._link.subscribe(topic, self._receive, qos=1)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._link:
            self._link.close()
            self._thread.join(2)

    def health(self) -> dict[str, dict[str, Any]]:
        problem = self._link.problem if self._link else "not started"
        return {self.table.feeder: {"ok": not problem, "detail": problem, **self._counts}}

    def amend(self, request: Request) -> None:
        if schedule := self._schedule:
            schedule.amend(request)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            if retained:
                raise ValueError("retained")
            self._waiting[topic.rpartition("/")[2]] = decoded(payload)
        except ValueError as error:
            self._counts["dropped"] += 1
            log.debug("restoration: dropped a message on %s: %s", topic, error)

    def _serve(self) -> None:
        while not self._stopped.wait(_POLL_S):
            try:
                self._attend()
            except RunError as error:
                log.warning("restoration: %s", error)
            except Exception:
                log.exception("restoration failed; it carries on")

    def _attend(self) -> None:
        if message := self._waiting.pop("cap", None):
            self._answer("receipt", message, self._take_caps)
        if self._schedule:
            self._apply(self._schedule)
        if abs(self.host.now_s() - self._asked_s) >= ASK_INTERVAL_S and (message := self._waiting.pop("ask", None)):
            self._answer("envelope", message, self._envelope)

    def _answer(self, topic: str, message: Message, handle: Callable[[Message, int], Message]) -> None:
        try:
            body = handle(message, int(self.host.now_s()))
        except (ValueError, RunError) as error:
            self._counts["refused"] += 1
            body = {"error": str(error)}
        if self._link:
            answer = {"v": VERSION, "id": message["id"], **body}
            self._link.publish(f"{self._home}/{topic}", json.dumps(answer, separators=(",", ":")), qos=1)

    def _take_caps(self, message: Message, now_s: int) -> Message:
        sent_s = _require_fresh(message, now_s)
        if sent_s < self._cap_sent_s:
            raise ValueError("a cap that was sent later has been taken already")
        if self.host.read_only:
            raise ValueError("this controller is read-only")
        schedule = cap_schedule(message, self.table, now_s)
        self._schedule, self._cap_sent_s = schedule, sent_s
        self._apply(schedule)
        self._counts["caps"] += 1
        log.info("restoration: took %d import caps", len(schedule.caps_kw))
        return {"kw": list(schedule.caps_kw), "until_s": schedule.until_s}

    def _apply(self, schedule: CapSchedule) -> None:
        now_s = int(self.host.now_s())
        self.host.call(lambda controller: schedule.apply(controller, now_s))
        if now_s >= schedule.until_s:
            self._schedule = None

    def _envelope(self, message: Message, now_s: int) -> Message:
        _require_fresh(message, now_s)
        until_s = now_s + round(3600 * number_within(message.get("hours"), 0.25, 48, "hours"))
        self._asked_s = now_s
        request = self.host.call(lambda controller: present_state(controller, now_s))
        if self.host.read_only:
            request.policy = "paused"  # it moves nothing, so it has nothing to offer
        found = self.host.think(lambda planner: envelope(planner, request, until_s, self.table.risk))
        if found is None:
            raise ValueError("the solver found no envelope in time")
        self._counts["envelopes"] += 1
        powers = {"least_kw": found.least_kw, "expected_kw": found.expected_kw, "most_kw": found.most_kw}
        return {"edges_s": found.edges_s} | {name: (kw.round(3) + 0.0).tolist() for name, kw in powers.items()}


def service(host: Host) -> Service:
    assert host.site.restoration, "a service starts only for a table that is there"
    return Responder(host, host.site.restoration)
