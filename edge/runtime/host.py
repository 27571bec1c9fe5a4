"""One running controller: what happens in a tick, and what services may ask of it."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from edge.core.assembly import build_controller
from edge.core.bill.saving import Saving
from edge.core.controller import Controller
from edge.core.tick.state import Tick
from edge.runtime.clock import Clock, Timebase
from edge.runtime.devices import Links
from edge.runtime.equipment import Equipment
from edge.runtime.keeper import Keeper, store_path
from edge.runtime.planning import Planning
from edge.runtime.workers import Worker
from edge.services import Services
from edge.site import Site
from edge.site.zones import calendar_for

if TYPE_CHECKING:
    from drivers.mqtt.link import Link
    from edge.core.plan.planner import Planner

log = logging.getLogger(__name__)
T = TypeVar("T")

_CALL_PATIENCE_S = 10.0
_CLOSING_PATIENCE_S = 5.0
_SAVE_EVERY_S = 900
_NEWS_EVERY_S = 5.0
_READINGS_LAG = 1 / 3  # of stale_seconds


class Runtime:
    """The `Host` of edge.services. `edge.runtime.loop` gives it threads and ticks; a simulation calls `step`."""

    def __init__(
        self,
        site: Site,
        read_only: bool = False,
        clock: Clock | None = None,
        links: Links | None = None,
        broker: "Link | None" = None,
    ) -> None:
        self.site, self.read_only, self.clock = site, read_only, clock or Clock()
        self.controller = build_controller(site, calendar_for(site.site.timezone))
        self.controller.expect_lag(site.control.stale_seconds * _READINGS_LAG)
        self.controller.read_only = read_only
        self.equipment = Equipment(site, self.clock.steady_s, read_only, links, broker)
        self.keeper = Keeper(store_path(site))
        self.planning = Planning(self.controller, self.keeper)
        self.services = Services()
        self.between_ticks = Worker("control loop")
        self.ticks = self.late_ticks = self.failed_ticks = 0
        self.problem = ""  # of the last tick
        self._saving = Saving(site, self.controller.calendar, self.controller.assets)
        self._last_seen_s = 0.0
        self._restore(self.keeper.load("state"))
        self.timebase = Timebase(self.clock, self._last_seen_s)
        self._kept: object = None
        self._ticked_s = self._news_s = self.clock.steady_s()

    def tick(self) -> None:
        """Freeze the readings, decide, leave the orders for the buses, record. It never waits and never raises."""
        self.ticks, self._ticked_s = self.ticks + 1, self.clock.steady_s()
        try:
            self._decide()
            self._record()
            self.problem = ""
        except Exception as error:
            if not self.problem:
                log.exception("a tick failed, so the devices are handed back")
            self.failed_ticks, self.problem = self.failed_ticks + 1, f"the last tick failed: {error!r}"
            self.planning.discard(self._ticked_s)  # in case the plan was the cause
            self.equipment.release()

    def _decide(self) -> None:
        controller = self.controller
        if jump_s := self.timebase.follow():
            controller.clock_jumped(round(jump_s))
        controller.clock_trusted = self.timebase.trusted
        controller.observe(self.equipment.freeze(int(self.now_s())))
        self.planning.attend(self._ticked_s)
        self.equipment.send(controller.decide())

    def _record(self) -> None:
        controller = self.controller
        tick, plan, metered = controller.tick, controller.plan, self.equipment.wiring.metered
        if tick and controller.clock_trusted:
            booking = self._saving.observe(tick, plan, not self.read_only, metered) if plan else None
            self.services.note(controller, booking)
        self._keep_changes()
        if self._ticked_s >= self._news_s:
            self._news_s = self._ticked_s + _NEWS_EVERY_S
            self.equipment.report_news()

    def step(self) -> None:
        """A tick that waits for its devices and its plan, where there are no threads."""
        self.equipment.read()
        self.tick()
        self.equipment.write()

    def start_services(self) -> None:
        """On the planner's thread and ahead of the first plan, since their imports are slow."""

        def start() -> None:
            self.services.start(self)
            self.planning.replacement = self.services.planning()

        self.services.prepare(self)
        self.planning.worker.submit(start)

    def close(self) -> None:
        self.between_ticks.close()
        self.equipment.close()
        self.keeper.save("state", self._state())
        self.services.stop()
        self.planning.worker.close(_CLOSING_PATIENCE_S)
        self.services.stop()  # any that were still starting
        self.keeper.close()

    def _keep_changes(self) -> None:
        """Each quarter of an hour, and at once for what must not be lost."""
        marks = (
            int(self.now_s()) // _SAVE_EVERY_S,
            self.controller.marks(),
            [station.saved for station in self.equipment.stations],
        )
        if marks != self._kept:
            self._kept = marks
            self.keeper.save("state", self._state())

    def _state(self) -> dict[str, Any]:
        if self.timebase.trusted:
            self._last_seen_s = self.now_s()
        return {
            "last_seen_s": int(self._last_seen_s),
            "controller": self.controller.save(),
            "saving": self._saving.save(),
            "counted_socs": dict(self.equipment.counted_socs),
            **{f"device/{station.name}": station.saved for station in self.equipment.stations if station.saved},
        }

    def _restore(self, state: dict[str, Any]) -> None:
        takers: dict[str, Callable[[Any], object]] = {
            "last_seen_s": self._restore_time,
            "controller": self.controller.restore,
            "saving": self._saving.restore,
            "counted_socs": self.equipment.restore_counts,
            **{f"device/{station.name}": station.restore for station in self.equipment.stations},
        }
        for key, take in takers.items():
            self.keeper.restore(key, take, state.get(key))

    def _restore_time(self, last_seen_s: float) -> None:
        self._last_seen_s = float(last_seen_s)

    def now_s(self) -> float:
        return self.timebase.now_s()

    def call(self, work: Callable[[Controller], T]) -> T:
        def work_and_keep() -> T:
            result = work(self.controller)
            self._keep_changes()
            return result

        return self.between_ticks.run(work_and_keep, _CALL_PATIENCE_S)

    def think(self, work: "Callable[[Planner], T]") -> T:
        return self.planning.think(work)

    def saving(self) -> dict[str, float]:
        return self._saving.totals(int(self.now_s()))

    def health(self) -> dict[str, dict[str, dict[str, Any]]]:
        stuck = self.clock.steady_s() - self._ticked_s > 2 * self.site.control.tick_seconds + _CALL_PATIENCE_S
        loop_problem = "the loop is stuck" if stuck else self.problem
        wiring_problem = "; ".join(self.equipment.wiring.problems())
        doubt = _doubt(self.controller.tick) if self.controller.tick else ""
        counts = {"ticks": self.ticks, "late_ticks": self.late_ticks, "failed_ticks": self.failed_ticks}
        own = {
            "loop": {"ok": not loop_problem, "detail": loop_problem, **counts},
            "planner": self.planning.health(),
            "store": self.keeper.health(),
            "clock": {"ok": self.timebase.trusted, "detail": "" if self.timebase.trusted else "not set yet"},
            "wiring": {"ok": not wiring_problem, "detail": wiring_problem},
            "estimate": {"ok": not doubt, "detail": doubt},
        }
        return {"controller": own, "devices": self.equipment.health(), **self.services.health()}


def _doubt(tick: Tick) -> str:
    if tick.estimate.load_kw is None:
        return "no reading from the grid meter"
    for asset in tick.assets:
        if asset.kind == "battery" and asset.measured_kw is not None and asset.reading.soc is None:
            return f"{asset.name} has not told its state of charge, so it is left to itself"
    return tick.estimate.doubt
