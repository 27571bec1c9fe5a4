"""Runs this home's peer, as a member of its community."""

from edge.core.peers import messages
from edge.core.peers.peer import Peer
from gridling import clock, storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.plan.handover import Cap, Plan, Request
    from edge.core.plan.planner import Planner
    from gridling.board import Board
    from gridling.mqtt import Link

_CAP_SOURCE = "community"
_SLACK_KW = 0.1
_PLEA_EVERY_MS = 30_000


class Neighbours:
    def __init__(self, board: "Board", link: "Link", community: str, name: str) -> None:
        self._board, self._link, self._community, self._name = board, link, community, name
        controller = self._controller = board.controller
        assert controller.site.community  # the board makes this only for a site that has one
        self._peer = Peer(name, controller.site.community, controller.site, controller.calendar, controller.slots)
        self._path = board.folder + "community.json"
        storage.restore(self._path, self._peer.restore)
        self._saved = self._peer.save()
        self._plea_due = clock.Timer()
        link.topics += messages.subscriptions(community, name)
        self._apply(self._peer.member.cap(clock.utc_ms() // 1000), None)  # the share holds from the first tick

    def plan(self, planner: "Planner", request: "Request") -> "Plan | None":
        tick = self._board.call(lambda: self._controller.tick)
        net_kw = None if tick.load_kw is None else tick.load_kw - tick.pv_kw
        return self._peer.plan(planner, request, net_kw, not self._controller.paused)

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            self._peer.receive(clock.utc_ms(), messages.sender_of(topic), payload)

    def step(self) -> None:
        """What a message says has been given up must be in force, and in flash, before it is sent."""
        peer = self._peer
        peer.online = self._link.connected
        letters = peer.step(clock.utc_ms())
        cap, plan = peer.member.cap(clock.utc_ms() // 1000), peer.member.take_plan()
        self._board.call(lambda: self._apply(cap, plan))
        saved = peer.save()
        if saved != self._saved:
            storage.save(self._path, saved)
            self._saved = saved
        for recipient, payload in letters:
            self._link.publish(messages.topic(self._community, self._name, recipient), payload)

    def _apply(self, cap: "Cap", plan: "Plan | None") -> None:
        controller = self._controller
        if self._peer.member.wants_request or self._pleads(cap):
            controller.replan()
        controller.caps[_CAP_SOURCE] = cap
        if plan and not (controller.plan and controller.plan.made_s > plan.made_s):
            controller.adopt(plan)

    def _pleads(self, cap: "Cap") -> bool:
        """Whether the devices cannot hold the home's share, so that the neighbours should be asked to make room."""
        controller = self._controller
        if self._plea_due.left_ms() or not controller.tick or controller.tick.grid_kw is None:
            return False
        self._plea_due = clock.Timer(_PLEA_EVERY_MS)
        grid_kw, cap = controller.tick.grid_kw, controller.caps.get(_CAP_SOURCE, cap)
        return max(grid_kw - cap.import_kw, -grid_kw - cap.export_kw) > _SLACK_KW
