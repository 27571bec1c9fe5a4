"""All that the tick must not wait for: plans, the broker, neighbours and the flash."""

from gridling import clock, storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.plan.handover import Request
    from gridling.board import Board

_STATE_EVERY_MS, _HISTORY_EVERY_MS = 900_000, 6 * 3_600_000


class Background:
    """It reaches the controller only through `board.call`. Each part is imported only if the site needs it."""

    def __init__(self, board: "Board", levels: "dict[str, str]", password: "str | None", ssl: "Any") -> None:
        self._board, site = board, board.controller.site
        self.request: Request | None = None  # set by the tick, and cleared here once it is planned for
        self._planner: Any = None
        self._link: Any = None
        self._neighbours: Any = None
        self._state_due, self._history_due = clock.Timer(_STATE_EVERY_MS), clock.Timer(_HISTORY_EVERY_MS)
        self._commands_saved = 0
        self._prefix = "gridling/board/" + levels["site"]
        if site.mqtt:
            from gridling.mqtt import Link
            from gridling.remote import Remote

            self._link = Link(site.mqtt, "gridling-board-" + levels["site"], self._prefix + "/online", password, ssl)
            self._remote = Remote(board, self._link, self._prefix)
        if site.community:
            if not board.plans:
                raise ValueError("a member of a community must plan, which needs ulab")
            from gridling.neighbours import Neighbours

            self._neighbours = Neighbours(board, self._link, levels["community"], levels["site"])

    def step(self) -> None:
        if self.request:
            try:
                self._plan(self.request)
            finally:
                self.request = None
        # Before the clock is set, prices could not be placed, nor neighbours understood.
        if self._link and clock.utc_ms() // 1000 >= clock.EARLIEST_S:
            for message in self._link.poll():
                (self._remote if message[0].startswith(self._prefix) else self._neighbours).receive(*message)
            self._remote.step()
        if self._neighbours:
            self._neighbours.step()
        self._save()

    def _plan(self, request: "Request") -> None:
        board = self._board
        if self._planner is None:
            from edge.core.assembly import build_planner

            self._planner = build_planner(board.controller)
            storage.restore(board.folder + "history.json", self._planner.forecaster.restore)
        plan = self._neighbours.plan(self._planner, request) if self._neighbours else self._planner.plan(request)
        board.call(lambda: board.controller.adopt(plan))

    def _save(self) -> None:
        board, controller = self._board, self._board.controller
        if controller.commands_taken != self._commands_saved or not self._state_due.left_ms():
            self._commands_saved, self._state_due = controller.commands_taken, clock.Timer(_STATE_EVERY_MS)
            storage.save(board.folder + "state.json", board.call(controller.save))
        if self._planner and not self._history_due.left_ms():
            self._history_due = clock.Timer(_HISTORY_EVERY_MS)
            storage.save(board.folder + "history.json", self._planner.forecaster.save())
