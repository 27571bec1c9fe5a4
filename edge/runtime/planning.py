"""The planner's side of the loop. Nothing here makes a tick wait."""

import logging
import math
import re
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, TypeVar

from edge.core.assembly import build_planner
from edge.core.controller import Controller
from edge.core.plan.handover import Plan, Request
from edge.runtime.history import from_days, into_days
from edge.runtime.keeper import Keeper
from edge.runtime.workers import Worker

if TYPE_CHECKING:
    from edge.core.plan.planner import Planner

log = logging.getLogger(__name__)
T = TypeVar("T")

RETRY_S = 60.0
_PATIENCE_S = 120.0


class Planning:
    """`attend` belongs to the tick's thread, and everything that touches the planner to the worker's."""

    def __init__(self, controller: Controller, keeper: Keeper) -> None:
        self._controller, self._keeper = controller, keeper
        self.worker = Worker("planner")
        self.replacement: Callable[[Planner, Request], Plan | None] | None = None
        self.plans = self.failures = 0
        self._planner: Planner | None = None
        self._pending: Future[Plan | None] | None = None
        self.least_s = 0.0  # that a plan takes; a simulation's clock stands still while it is made
        self._ready_s, self._retry_s = -math.inf, math.inf
        self._problem, self._took_s = "", 0.0
        self._gist = "nothing to steer"  # no news from a first plan, which may come before any reading

    def attend(self, now_s: float) -> None:
        """Adopt a plan that is ready, and ask for the next when one is due."""
        if now_s >= self._retry_s:
            self._retry_s = math.inf
            self._controller.replan()
        self._collect(now_s)
        if self._pending is None and (request := self._controller.request()):
            self._pending = self.worker.submit(lambda: self._plan(request))
            self._ready_s = now_s + self.least_s
            self._collect(now_s)

    def discard(self, now_s: float) -> None:
        """Go on without a plan for a while."""
        self._controller.plan, self._retry_s = None, min(self._retry_s, now_s + RETRY_S)

    def _collect(self, now_s: float) -> None:
        if self._pending is None or not self._pending.done() or now_s < self._ready_s:
            return
        outcome, self._pending = self._pending, None
        error = outcome.exception()
        if error is None and (plan := outcome.result()):
            self._controller.adopt(plan)
            self.plans, self._problem, self._retry_s = self.plans + 1, "", math.inf
            self._tell(plan.reason(plan.horizon.slot_at(plan.renewed_s)))
            return
        problem = f"the planner failed: {error!r}" if error else "the solver found no plan"
        if problem != self._problem:
            log.error("%s; the last plan runs on until it expires", problem, exc_info=error)
        self.failures, self._problem, self._retry_s = self.failures + 1, problem, now_s + RETRY_S

    def _tell(self, reason: str) -> None:
        """Only when the words change, not the figures in them."""
        gist = re.sub(r"[-\d.:]", "", reason)
        if gist != self._gist:
            self._gist = gist
            log.info("plan: %s", reason)

    def think(self, work: "Callable[[Planner], T]") -> T:
        return self.worker.run(lambda: work(self._loaded()), _PATIENCE_S)

    def _loaded(self) -> "Planner":
        if self._planner is None:
            planner = build_planner(self._controller)
            saved = self._keeper.load("history") or None
            self._keeper.restore("the history", lambda days: planner.forecaster.restore(from_days(days)), saved)
            self._planner = planner
        return self._planner

    def _plan(self, request: Request) -> Plan | None:
        planner, began_s = self._loaded(), time.monotonic()
        try:
            return self.replacement(planner, request) if self.replacement else planner.plan(request)
        finally:
            self._took_s = time.monotonic() - began_s
            if request.finished:
                self._keeper.save("history", into_days(planner.forecaster.save()))

    def health(self) -> dict[str, Any]:
        tick, plan = self._controller.tick, self._controller.plan
        expired = tick and plan and tick.time_s >= plan.expires_s
        problem = self._problem or ("the last plan has expired" if expired else "")
        return {
            "ok": not problem,
            "detail": problem or ("" if plan else "no plan yet"),
            "plans": self.plans,
            "failures": self.failures,
            "last_plan_ms": round(1000 * self._took_s, 1),
        }
