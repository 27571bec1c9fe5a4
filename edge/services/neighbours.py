"""Runs this home's peer against a broker, beside the loop."""

import json
import logging
import os
import threading
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError, RunError
from drivers.mqtt.link import Link, topic_level
from edge.core.controller import Controller
from edge.core.peers import messages
from edge.core.peers.member.member import CAP_SOURCE, LiveShare
from edge.core.peers.member.standing import Standing
from edge.core.peers.peer import Peer
from edge.core.plan.handover import Plan, Request
from edge.runtime.broker import open_link
from edge.runtime.keeper import store_path
from edge.services import Host, Service
from edge.site import ASSET_TABLES
from edge.site.community import Community

if TYPE_CHECKING:
    from edge.core.plan.planner import Planner

log = logging.getLogger(__name__)

_REOPEN_S = 10
_TICK_POLL_S = 0.05


class Neighbours(Service):
    """Once it is made, the home keeps to its share, whatever fails later.

    The link's thread only queues messages. The peer is changed on the planner's thread alone. A simulation gives a
    `link` of its own, and calls `attend` in place of this service's thread.
    """

    def __init__(self, host: Host, table: Community, link: Link | None = None) -> None:
        if table.connection and any(getattr(host.site, name) for name in ASSET_TABLES):
            raise InputError("community.connection: the controller at the common meter can have no devices to steer")
        self.host, self.table, self._link = host, table, link
        self._path = store_path(host.site).with_suffix(".community.json")
        self._problem = "not started"  # while there is no link
        self._topics: set[str] = set()
        self._inbox: deque[tuple[str, bytes]] = deque()
        self._outbox: list[tuple[str, bytes]] = []
        self._awaited: tuple[object, float] | None = None  # the last tick under a higher share, and when to give up
        self._unread = {"retained": 0, "flood": 0}
        self._thread = threading.Thread(target=self._serve, name="community", daemon=True)
        self._wake, self._stopped = threading.Event(), threading.Event()
        self._agreed: Plan | None = None  # until the controller has it
        self._saved: object = None
        self.peer = host.call(self._join)

    def _join(self, controller: Controller) -> Peer:
        name, community = topic_level(controller.site.site.name), topic_level(self.table.name)
        peer = Peer(name, self.table, controller.site, controller.calendar, controller.slots, community)
        try:
            peer.restore(json.loads(self._path.read_bytes()))
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, OverflowError) as error:
            log.warning("%s: ignored, so this home joins afresh: %r", self._path, error)
        controller.caps[CAP_SOURCE] = LiveShare(peer.member, self.host.now_s)
        return peer

    def start(self) -> None:
        if self._link:
            self._subscribe(self._link)
        else:
            self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(2)
        if self._link:
            self._link.close()

    def planning(self) -> "Callable[[Planner, Request], Plan | None]":
        return self._plan

    def _plan(self, planner: "Planner", request: Request) -> Plan | None:
        standing = self.host.call(self._standing)
        self._wake.set()
        return self.peer.plan(planner, request, standing)

    def _standing(self, controller: Controller) -> Standing:
        return Standing(controller, self.host.read_only)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained or len(self._inbox) > 2 * messages.MAX_MEMBERS:
            self._unread["retained" if retained else "flood"] += 1
        else:
            self._inbox.append((topic, payload[: messages.MAX_BYTES + 1]))
            self._wake.set()

    def _open(self) -> Link | None:
        """A password or certificate that cannot be read now may be there later."""
        broker = self.host.site.mqtt
        assert broker, "a site file with a community has a broker"
        try:
            return open_link(broker, f"gridling-community-{self.peer.community}-{self.peer.name}")
        except Exception as error:
            problem = f"{error}; alone within the safe share"
            if problem != self._problem:
                log.error("community: %s", problem)
            self._problem = problem
            self._stopped.wait(_REOPEN_S)
            return None

    def _serve(self) -> None:
        while not self._stopped.is_set():
            self._wake.clear()
            try:
                self._link = self._link or self._open()
                self.attend()
            except RunError as error:
                log.info("community: %s", error)
            except Exception:
                log.exception("community: a step failed; the home keeps to its share")
            self._wake.wait(_TICK_POLL_S if self._awaited else min(self.table.patience_seconds / 16, 0.25))

    def attend(self) -> bool:
        """True if it sent anything. What a message says has been given up must first be in force, and on disk."""
        link, standing = self._link, self.host.call(self._standing)
        if link is None:
            return False
        if self._awaited and (standing.tick is not self._awaited[0] or self.host.now_s() >= self._awaited[1]):
            self._awaited = None
        fell, replan = self.host.think(lambda _: self._step(link, standing))
        if fell or replan or self._agreed:
            self.host.call(lambda controller: self._hand_over(controller, fell, replan))
        self._save()
        self._subscribe(link)
        if self._awaited:
            return False
        letters, self._outbox = self._outbox, []
        for topic, payload in letters:
            link.publish(topic, payload)
        return bool(letters)

    def _subscribe(self, link: Link) -> None:
        """Only a collector listens to the tier above."""
        topics = set(self.peer.topics())
        for topic in sorted(topics - self._topics):
            link.subscribe(topic, self._receive)
        for topic in self._topics - topics:
            link.unsubscribe(topic, self._receive)
        self._topics = topics

    def _step(self, link: Link, standing: Standing) -> tuple[bool, bool]:
        """Whether the share fell, and whether the peer wants a new request."""
        peer, now_ms = self.peer, round(self.host.now_s() * 1000)
        collector, before = peer.following[2], peer.member.cap(now_ms // 1000)
        peer.online = link.connected
        replan = peer.member.watch(now_ms // 1000, standing)
        for _ in range(len(self._inbox)):
            peer.hear(now_ms, *self._inbox.popleft())
        self._outbox += peer.post(now_ms)
        if peer.following[2] != collector:
            log.info("community: the collector is %.200r", peer.following[2])
        self._agreed = peer.member.take_plan() or self._agreed
        cap = peer.member.cap(now_ms // 1000)
        return cap.import_kw < before.import_kw or cap.export_kw < before.export_kw, replan or peer.member.wants_request

    def _hand_over(self, controller: Controller, fell: bool, replan: bool) -> None:
        if fell:  # letters wait for a tick under the new share, but only for as long as the collector will
            self._awaited = (controller.tick, self.host.now_s() + self.table.patience_seconds / 2)
        if replan:
            controller.replan()
        # Not before the loop has taken the first plan for the same request, which would else replace it.
        agreed = self._agreed
        if agreed and controller.plan and controller.plan.made_s >= agreed.made_s:
            controller.adopt(agreed if controller.plan.made_s == agreed.made_s else None)
            self._agreed = None

    def _save(self) -> None:
        saved = self.peer.save()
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

    def _trouble(self, now_s: int) -> str:
        peer = self.peer
        if problem := self._link.problem if self._link else self._problem:
            return problem
        alone = [seat for seat in peer.seats() if seat.leading and len(seat.census.names) <= 1 != seat.census.size]
        if peer.member.in_agreement(peer.slots.index(now_s)) and peer not in alone:
            return f"hears no other member of {alone[0].community}; within what is held" if alone else ""
        if peer.census.outsider:
            return "the neighbours' clocks or terms differ from this home's; alone within the safe share"
        return "no agreement; alone within the safe share"

    def health(self) -> dict[str, dict[str, Any]]:
        peer, now_s = self.peer, int(self.host.now_s())
        cap, problem, seats = peer.member.cap(now_s), self._trouble(now_s), peer.seats()
        dropped = {reason: sum(seat.dropped[reason] for seat in seats) for reason in peer.dropped} | self._unread
        status = {
            "ok": not problem,
            "detail": problem,
            "collector": peer.following[2],
            "tiers_collected": sum(seat.leading for seat in seats),
            "homes": peer.census.size,
            "sessions": peer.member.sessions,
            "rounds": peer.member.rounds,
            "import_share_kw": None if cap.import_kw == float("inf") else cap.import_kw,
            "export_share_kw": None if cap.export_kw == float("inf") else cap.export_kw,
            "awaiting_turn": sum(not kw for kw in peer.member.claims.turns_kw.values()),
            "dropped": sum(dropped.values()),
        }
        return {self.table.name: status | {f"dropped_{reason}": count for reason, count in dropped.items() if count}}


def service(host: Host) -> Service:
    return Neighbours(host, host.site.community) if host.site.community else Service()
