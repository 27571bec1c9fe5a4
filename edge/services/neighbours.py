"""Runs this home's peer against a broker, beside the loop."""

import json
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError, RunError
from drivers.mqtt.link import Link, topic_level
from edge.core.controller import Controller
from edge.core.peers import messages
from edge.core.peers.peer import Peer
from edge.core.plan.handover import Cap, Plan, Request
from edge.runtime.broker import open_link
from edge.runtime.keeper import store_path
from edge.services import Host, Service
from edge.site import ASSET_TABLES
from edge.site.community import Community

if TYPE_CHECKING:
    from edge.core.plan.planner import Planner

log = logging.getLogger(__name__)

CAP_SOURCE = "community"
_SLACK_KW = 0.1
_PLEA_INTERVAL_S = 30


def measured_net_kw(controller: Controller) -> float | None:
    tick = controller.tick
    return None if tick is None or tick.load_kw is None else tick.load_kw - tick.pv_kw


def exceeds(controller: Controller, cap: Cap) -> bool:
    """Whether the devices cannot hold the home's share, so that the neighbours should make room."""
    grid_kw = controller.tick.grid_kw if controller.tick else None
    return grid_kw is not None and max(grid_kw - cap.import_kw, -grid_kw - cap.export_kw) > _SLACK_KW


class Neighbours(Service):
    """The link's thread only queues messages. The peer is changed on the planner's thread alone."""

    def __init__(self, host: Host, table: Community) -> None:
        self.host, self.table = host, table
        self._name, self._community = topic_level(host.site.site.name), topic_level(table.name)
        self._path = store_path(host.site).with_suffix(".community.json")
        self._peer: Peer | None = None
        self._link: Link | None = None
        self._inbox: deque[tuple[str, bytes]] = deque()
        self._unread = {"retained": 0, "flood": 0}
        self._thread = threading.Thread(target=self._serve, name="community", daemon=True)
        self._wake, self._stopped = threading.Event(), threading.Event()
        self._agreed: Plan | None = None  # until the controller has it
        self._saved: object = None
        self._applied: object = None
        self._plea_due_s = 0.0

    def start(self) -> None:
        site = self.host.site
        if site.mqtt is None:
            raise InputError("community: needs a broker; add an [mqtt] table")
        if self.table.connection and any(getattr(site, table) for table in ASSET_TABLES):
            raise InputError("community.connection: the controller at the common meter can have no devices to steer")
        self._link = open_link(site.mqtt, f"gridling-community-{self._community}-{self._name}")
        for topic in messages.subscriptions(self._community, self._name):
            self._link.subscribe(topic, self._receive)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._wake.set()
        if self._link:
            self._link.close()
            self._thread.join(2)

    def planning(self) -> "Callable[[Planner, Request], Plan | None]":
        return self._plan

    def _plan(self, planner: "Planner", request: Request) -> Plan | None:
        if self._link is None:
            return planner.plan(request)
        peer, net_kw, paused = self.host.call(lambda c: (self._peer_for(c), measured_net_kw(c), c.paused))
        self._wake.set()
        return peer.plan(planner, request, net_kw, steers=not (paused or self.host.read_only))

    def _peer_for(self, controller: Controller) -> Peer:
        """Made between ticks, so that two threads cannot both make it."""
        if self._peer is None:
            peer = Peer(self._name, self.table, controller.site, controller.calendar, controller.slots)
            try:
                peer.restore(json.loads(self._path.read_bytes()))
            except FileNotFoundError:
                pass
            except (OSError, ValueError, KeyError, TypeError) as error:
                log.warning("%s: ignored, so this home joins afresh: %r", self._path, error)
            self._peer = peer
        return self._peer

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained or len(self._inbox) > 2 * messages.MAX_MEMBERS:
            self._unread["retained" if retained else "flood"] += 1
        else:
            self._inbox.append((messages.sender_of(topic), payload[: messages.MAX_BYTES + 1]))
            self._wake.set()

    def _serve(self) -> None:
        while not self._stopped.is_set():
            self._wake.clear()
            try:
                self._attend(self._peer or self.host.call(self._peer_for))
            except RunError as error:
                log.info("community: %s", error)
            except Exception:
                log.exception("community: a step failed; the home keeps to its share")
            self._wake.wait(min(self.table.patience_seconds / 16, 0.25))

    def _attend(self, peer: Peer) -> None:
        """What a message says has been given up must be in force, and on disk, before it is sent."""
        self._apply(peer)  # a new slot's share must not wait for the planner
        letters = self.host.think(lambda _: self._step(peer))
        if self._apply(peer):
            self._await_tick()
        self._save(peer)
        for recipient, payload in letters:
            if self._link:
                self._link.publish(messages.topic(self._community, self._name, recipient), payload)

    def _step(self, peer: Peer) -> list[tuple[str | None, bytes]]:
        now_ms, collector = round(self.host.now_s() * 1000), peer.following[2]
        peer.online = bool(self._link and self._link.connected)
        for _ in range(len(self._inbox)):
            peer.receive(now_ms, *self._inbox.popleft())
        letters = peer.step(now_ms)
        if peer.following[2] != collector:
            log.info("community: the collector is %.200r", peer.following[2])
        self._agreed = peer.member.take_plan() or self._agreed
        return letters

    def _apply(self, peer: Peer) -> bool:
        """Hands the controller its share and any agreed plan. True if the share fell."""
        now_s = int(self.host.now_s())
        cap, wants_request = peer.member.cap(now_s), peer.member.wants_request
        state = (cap.import_kw, cap.export_kw, peer.slots.index(now_s), wants_request)
        may_plead = time.monotonic() >= self._plea_due_s

        def apply(controller: Controller) -> bool:
            before, agreed = controller.caps.get(CAP_SOURCE, cap), self._agreed
            controller.caps[CAP_SOURCE] = cap
            if wants_request or (may_plead and exceeds(controller, before)):
                controller.replan()
            # Not before the loop has taken the first plan for the same request, which would else replace it.
            if agreed and controller.plan and controller.plan.made_s >= agreed.made_s:
                controller.adopt(agreed if controller.plan.made_s == agreed.made_s else None)
                self._agreed = None
            return cap.import_kw < before.import_kw or cap.export_kw < before.export_kw

        if not (self._agreed or may_plead or state != self._applied):
            return False
        fell, self._applied = self.host.call(apply), state
        if may_plead:
            self._plea_due_s = time.monotonic() + _PLEA_INTERVAL_S
        return fell

    def _await_tick(self) -> None:
        """Only for as long as the collector will wait."""
        tick, until_s = self.host.call(lambda c: c.tick), time.monotonic() + self.table.patience_seconds / 2
        while time.monotonic() < until_s and self.host.call(lambda c: c.tick) is tick:
            self._stopped.wait(0.05)

    def _save(self, peer: Peer) -> None:
        saved = peer.save()
        if saved == self._saved:
            return
        self._saved, draft = saved, self._path.with_suffix(".new")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                json.dump(saved, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            log.warning("%s: cannot save this home's share: %s", self._path, error.strerror)

    def health(self) -> dict[str, dict[str, Any]]:
        peer, now_s = self._peer, int(self.host.now_s())
        if not (peer and self._link):
            return {self.table.name: {"ok": False, "detail": "not started"}}
        cap, agreed = peer.member.cap(now_s), peer.member.in_agreement(peer.slots.index(now_s))
        if peer.session and len(peer.census.names) <= 1 and peer.census.size != 1:  # it agreed only with itself
            agreed = False
        problem = self._link.problem or ("" if agreed else "no agreement; alone within the safe share")
        if not agreed and peer.census.outsider:
            problem = "the neighbours' clocks or terms differ from this home's; alone within the safe share"
        dropped = peer.dropped | self._unread
        status = {
            "ok": not problem,
            "detail": problem,
            "collector": peer.following[2],
            "homes": peer.census.size,
            "sessions": peer.member.sessions,
            "rounds": peer.member.rounds,
            "import_share_kw": None if cap.import_kw == float("inf") else cap.import_kw,
            "export_share_kw": None if cap.export_kw == float("inf") else cap.export_kw,
            "dropped": sum(dropped.values()),
        }
        return {self.table.name: status | {f"dropped_{reason}": count for reason, count in dropped.items() if count}}


def service(host: Host) -> Service:
    return Neighbours(host, host.site.community) if host.site.community else Service()
