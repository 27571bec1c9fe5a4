"""Gathers what the planner must be told, and says when a plan is due."""

from edge.core.plan.handover import Request
from edge.core.tick.averager import SlotAverager

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.controller import Controller
    from edge.core.forecast.site import Intervals
    from edge.core.tick.state import Tick


class Requester:
    def __init__(self, controller: "Controller") -> None:
        self._controller = controller
        self.averager = SlotAverager(controller.slots, controller.tick_s)
        self.published: list[tuple[str, Intervals]] = []
        self.requested_slot: int | None = None  # None when something has happened since

    def request(self, tick: "Tick", grid_kw: "float | None") -> "Request | None":
        controller = self._controller
        slot = controller.slots.index(tick.time_s)
        if slot == self.requested_slot:
            return None
        request = Request(tick.time_s, controller.policy, {asset.name: asset.snapshot() for asset in tick.assets})
        request.routine, self.requested_slot = self.requested_slot is not None, slot
        request.finished = self.averager.take()
        request.published, self.published = self.published, []
        request.caps = [cap for cap in controller.caps.values() if cap.planned]
        request.away_until_s = controller.wishes.away_until_s if controller.wishes else 0
        controller.meters.report(request)
        request.islanded, request.grid_kw = tick.estimate.islanded, grid_kw
        request.outage_until_s = controller.outage_until_s
        return request
