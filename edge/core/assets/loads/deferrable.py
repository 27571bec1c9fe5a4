"""An appliance that runs once within a window: every day, or when its owner asks."""

from edge.core.assets.asset import Schedule, number_within
from edge.core.assets.loads.load import NOISE_KW, Load
from edge.core.assets.loads.reading import LoadReading
from edge.core.assets.loads.windows import spans
from solvers.models.deferrable import DeferrableModel, Run

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.plan.handover import Outlook, Plan
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Order, Values
    from edge.site import Site
    from edge.site.loads import Deferrable as DeferrableTable
    from solvers.arrays import Array
    from solvers.qp import Solution

_AHEAD_S = 2 * 86400
_LONGEST_WAIT_H = 48


class Deferrable(Load):
    kind = "deferrable"

    def __init__(self, table: "DeferrableTable", site: "Site", calendar: "Calendar") -> None:
        super().__init__(table, site, calendar, table.power_kw)
        self.table, self.run_s = table, round(table.run_minutes * 60)
        self.window: tuple[int, int] | None = None  # of the run that is under way, or next
        self.done_s = 0.0
        self._settled_s = 0  # windows that opened up to this time need no run
        self._seen_s = self._asked_s = 0
        self._tick_s = 0.0

    def _windows(self, after_s: int, time_s: int, until_s: int) -> "list[tuple[int, int]]":
        """Those that open after `after_s` and still have room for a run."""
        found = spans(self.calendar, self.table, time_s, until_s) if self.table.repeat else []
        return [
            (opens, closes) for opens, closes in found if opens > after_s and time_s <= max(closes - self.run_s, opens)
        ]

    def observe(self, time_s: int, reading: LoadReading) -> bool:
        super().observe(time_s, reading)
        before, elapsed_s, self._seen_s = self.window, time_s - self._seen_s, time_s
        if self.window and self._tick_s and 0 <= elapsed_s <= 2 * self._tick_s + 60 and time_s > self.window[0]:
            running_alone = self.released and (self.done_s or (self.kw or 0.0) > NOISE_KW)
            self.done_s += elapsed_s * (1.0 if running_alone else self.ordered_kw / self.rated_kw)
        if self._settled_s > time_s + _AHEAD_S or (self.window and self.window[0] > time_s + _AHEAD_S):
            self.window, self.done_s, self._settled_s = None, 0.0, 0  # the clock was wrong
        if self.window and (self.done_s > self.run_s - 0.5 or time_s >= self.window[1] + _AHEAD_S * bool(self.done_s)):
            self._settle(self.window)
        if self.window is None:
            upcoming = self._windows(self._settled_s, time_s, time_s + _AHEAD_S)
            self.window = upcoming[0] if upcoming else None
        return self.window != before

    def _settle(self, window: "tuple[int, int]") -> None:
        self.window, self.done_s, self._settled_s = None, 0.0, window[0]

    def wanted_kw(self, tick: "Turn", schedule: "Any") -> float:
        if self.window is None:
            self.reason = "nothing to run"
            return 0.0
        start_s, self.reason = self._start_s(tick, self.window, schedule)
        wait_s, tick_s = max(start_s - tick.time_s, 0), tick.hours * 3600
        if self.averaged(tick) and wait_s < tick_s:
            return self.rated_kw * min(tick_s - wait_s, self.run_s - self.done_s) / tick_s
        if wait_s:
            self.reason = f"waiting until {self.calendar.clock(start_s)}"
        return 0.0 if wait_s else self.rated_kw

    def _start_s(self, tick: "Turn", window: "tuple[int, int]", schedule: "Any") -> "tuple[int, str]":
        opens_s, latest_s = window[0], max(window[1] - self.run_s, window[0])
        if self.done_s:
            return tick.time_s, "running"
        in_planned_island = tick.plan and tick.plan.reserves
        if tick.plan and in_planned_island:
            schedule = tick.plan.schedules.get(self.name)
        if schedule and window in schedule.starts_s:
            return min(schedule.starts_s[window], latest_s), "starting as planned"
        if tick.policy == "none" or not self.site.pv:
            return opens_s, "starting as its window opens"
        if tick.surplus_kw >= self.rated_kw or (in_planned_island and tick.surplus_kw > 0):
            return opens_s, "starting on spare solar"
        return latest_s, "starting to finish in time"

    def spell_s(self) -> float:
        return self.run_s - self.done_s

    def dwells(self, on: bool) -> bool:
        return not on and self.done_s > 0  # only after it has been cut off

    def dispatch(self, tick: "Turn") -> "Order":
        order, self._tick_s = super().dispatch(tick), tick.hours * 3600
        if self.done_s:
            order.priority += 0.5  # a run is broken off only after its equals have given way
        return order

    def snapshot(self) -> "Any":
        return self.window, self.done_s

    def model(self, outlook: "Outlook", snapshot: "Any") -> "DeferrableModel | None":
        if outlook.islanded and not self.critical:
            return None
        (window, done_s), now_s, end_s = snapshot, outlook.time_s, outlook.horizon.edges_s[-1]
        runs: list[Run] = []
        free_s = now_s
        for opens_s, closes_s in [window] + self._windows(window[0], now_s, end_s) if window else []:
            length_s = self.run_s - (0 if runs else done_s)
            from_s = max(opens_s, free_s)
            until_s = from_s + length_s if done_s and not runs else max(closes_s, from_s + length_s)
            if until_s > end_s and (runs or (from_s > now_s and from_s + length_s > end_s)):
                break  # left to a later plan
            runs.append(_Run((opens_s, closes_s), (from_s - now_s) / 3600, (until_s - now_s) / 3600, length_s / 3600))
            free_s = until_s
        model = DeferrableModel(self.name, self.rated_kw, runs)
        model.phases = self.phases
        return model

    def schedule(self, outlook: "Outlook", model: "Any", solution: "Solution") -> "DeferrableSchedule":
        placed = [run for run in model.runs if run.start_h is not None]
        starts_s = {run.window: outlook.time_s + round(run.start_h * 3600) for run in placed}
        return DeferrableSchedule(self.name, solution[model.power], starts_s)

    def command(self, key: str, value: "Any", time_s: int) -> None:
        """`run_within_hours` asks for a run that ends by then, in place of the one now due. Null drops the next."""
        if key != "run_within_hours":
            super().command(key, value, time_s)
        if value is None:
            if self.window:
                self._settle(self.window)
            return
        hours = number_within(value, 0, _LONGEST_WAIT_H, key)
        if self.done_s:
            raise ValueError(f"{self.name} is running already")
        self.window, self._asked_s = (time_s, time_s + max(round(hours * 3600), self.run_s)), time_s

    def status(self) -> "Values":
        status = super().status()
        status["finish_by_s"] = self.window[1] if self.window else None
        status["remaining_minutes"] = (self.run_s - self.done_s) / 60 if self.window else None
        return status

    def save(self) -> "Values":
        saved = super().save()
        opened = self.window is not None and self.window[0] <= max(self._seen_s, self._asked_s)
        saved["window"] = list(self.window) if self.window and opened else None
        saved["done_s"], saved["settled_s"] = min(self.done_s, self.done_s // 60 * 60 + 1), self._settled_s
        return saved

    def restore(self, saved: "Values") -> None:
        super().restore(saved)
        self.window = (saved["window"][0], saved["window"][1]) if saved["window"] else None
        self.done_s, self._settled_s = saved["done_s"], saved["settled_s"]
        self._asked_s = self.window[0] if self.window else 0


class _Run(Run):
    def __init__(self, window: "tuple[int, int]", opens_h: float, closes_h: float, length_h: float) -> None:
        super().__init__(opens_h, closes_h, length_h)
        self.window = window


class DeferrableSchedule(Schedule):
    def __init__(self, name: str, kw: "Array", starts_s: "dict[tuple[int, int], int]") -> None:
        super().__init__(kw)
        self.name, self.starts_s = name, starts_s

    def reason(self, plan: "Plan", slot: int) -> str:
        if self.kw[slot] < NOISE_KW:
            return ""
        solar = plan.pv_kw[slot] - plan.load_kw[slot] > self.kw[slot] / 2
        return f"{self.name} running " + ("on solar" if solar else f"at {plan.buy[slot]:.2f}")
