"""Runs this home's peer, as a member of its community."""

from edge.core.peers.member.member import CAP_SOURCE, LiveShare
from edge.core.peers.member.standing import Standing
from edge.core.peers.messages import MAX_TIERS
from edge.core.peers.peer import Peer
from gridling import clock, storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.plan.handover import Plan, Request
    from edge.core.plan.planner import Planner
    from gridling.board import Board
    from gridling.mqtt import Link


class Neighbours:
    """Once it is made, the home keeps to its share, whatever fails later."""

    def __init__(self, board: "Board", link: "Link", community: str, name: str) -> None:
        self._board, self._link = board, link
        controller = self._controller = board.controller
        site = controller.site
        assert site.community  # the board makes this only for a site that has one
        self._peer = Peer(name, site.community, site, controller.calendar, controller.slots, community)
        self._path = board.folder + "community.json"
        storage.restore(self._path, self._peer.restore)
        self._saved = self._peer.save()
        link.topics += self._peer.topics(MAX_TIERS)  # the board's client cannot unsubscribe
        controller.caps[CAP_SOURCE] = LiveShare(self._peer.member, lambda: clock.utc_ms() // 1000)

    def _standing(self) -> Standing:
        return self._board.call(lambda: Standing(self._controller))

    def plan(self, planner: "Planner", request: "Request") -> "Plan | None":
        return self._peer.plan(planner, request, self._standing())

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            self._peer.hear(clock.utc_ms(), topic, payload)

    def step(self) -> None:
        """What a message says has been given up must be in flash before it is sent."""
        peer = self._peer
        peer.online = self._link.connected
        replan = peer.member.watch(clock.utc_ms() // 1000, self._standing())
        letters = peer.post(clock.utc_ms())
        plan = peer.member.take_plan()
        if plan or replan or peer.member.wants_request:
            self._board.call(lambda: self._hand_over(plan, replan or peer.member.wants_request))
        saved = peer.save()
        if saved != self._saved:
            storage.save(self._path, saved)
            self._saved = saved
        for topic, payload in letters:
            self._link.publish(topic, payload)

    def _hand_over(self, plan: "Plan | None", replan: bool) -> None:
        controller = self._controller
        if replan:
            controller.replan()
        if plan and not (controller.plan and controller.plan.made_s > plan.made_s):
            controller.adopt(plan)
