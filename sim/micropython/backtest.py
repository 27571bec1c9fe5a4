"""A backtest whose plant runs here, and whose controller and planner run on MicroPython."""

from collections.abc import Sequence
from typing import Any

from drivers.files import History, Session
from edge.commands.export.document import board_document
from edge.core.tick.readings import Readings
from edge.core.tick.state import Commands
from edge.site import Site
from sim.backtest.rows import Backtest
from sim.micropython import Interpreter

_SET_UP = """
from edge.core.assembly import build_controller, build_planner
from edge.core.exported import site_from
from edge.core.tick.readings import Readings
site, calendar = site_from(document)
controller = build_controller(site, calendar, tick_s)
planner = build_planner(controller)
document = None
"""


class _RemoteCore:
    """Answers for the controller, its peak meters and the planner. Requests and plans stay on the board."""

    def __init__(self, board: Interpreter) -> None:
        self.board, self.policy, self.solved = board, "none", False
        self.meters = self

    def reset(self) -> None:
        self.board.run("controller.meters.reset()")

    def observe(self, readings: Readings) -> None:
        source = "controller.policy = policy\ncontroller.observe(Readings(*given))"
        self.board.run(source, policy=self.policy, given=[readings.time_s, vars(readings.site), readings.assets])

    def publish(self, series: str, intervals: object) -> None:
        self.board.run("controller.publish(*given)", given=[series, intervals])

    def replan(self) -> None:
        self.board.run("controller.replan()")

    def request(self) -> bool:
        return self.board.run("request = controller.request()\nprint(request is None)") == ["False"]

    def learn(self, request: object) -> None:
        self.board.run("planner.learn(request)")

    def plan(self, request: object) -> "_RemoteCore":
        self.solved = self.board.run("plan = planner.plan(request)\nprint(bool(plan and plan.solved))") == ["True"]
        return self

    def adopt(self, plan: object) -> None:
        self.board.run("controller.adopt(plan)")

    def decide(self) -> Commands:
        return Commands(*self.board.value("[(c.assets, c.pv_limit_kw) for c in [controller.decide()]][0]"))


class BoardBacktest(Backtest):
    """The recording's rows must be no longer than the site's slots."""

    def __init__(
        self,
        board: Interpreter,
        site: Site,
        history: History,
        policy: str = "auto",
        from_s: int | None = None,
        sessions: Sequence[Session] = (),
    ) -> None:
        board.run(_SET_UP, document=board_document(site, history.start_s)[0], tick_s=history.step_s)
        self._remote: Any = _RemoteCore(board)
        super().__init__(site, history, policy, from_s, sessions)

    def _learn_history(self) -> None:
        self.controller = self.planner = self._remote
        super()._learn_history()
