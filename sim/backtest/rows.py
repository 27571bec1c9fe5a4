"""The live controller against the plant, one tick for each row of a recording."""

import csv
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.files import History, Session
from edge.core.assembly import build_controller, build_planner
from edge.core.bill.statement import statement
from edge.core.plan.handover import Plan, Request
from edge.recordings.slots import known_future, row_prices, slots_for
from edge.site import Site
from edge.site.zones import calendar_for, iso_time
from sim.plant import Plant
from sim.plant.outage import Spans

POLICIES = ("auto", "mpc", "oracle", "self", "none")
_PUBLICATION_MINUTE = 13 * 60
_LONGEST_HISTORY_S = 400 * 86400


class Flow(NamedTuple):
    """What the meter saw from the first scored row on, and its prices."""

    step_s: int
    grid_kw: np.ndarray
    buy: np.ndarray
    sell: np.ndarray


class Backtest:
    """Either `run` it, or take each of `rows` through `observe` and `act` with planning of your own in between."""

    def __init__(
        self,
        site: Site,
        history: History,
        policy: str = "auto",
        from_s: int | None = None,
        sessions: Sequence[Session] = (),
        outages: Spans = (),
        truth: Site | None = None,
    ) -> None:
        """The plant is built from `truth`, where that is not as the controller's `site` says."""
        self.truth = truth or site
        self.site, self.history, self.policy = site, history, policy
        self.calendar = calendar = calendar_for(site.site.timezone)
        first = 0 if from_s is None else max(-((history.start_s - from_s) // history.step_s), 0)
        if first >= len(history):
            last = iso_time(self.time_s(len(history) - 1), site.site.timezone)
            raise InputError(f"--from is after the data, whose last row starts at {last}")
        self.rows = range(first, len(history))
        self.buy, self.sell = row_prices(site, calendar, history)
        self.slotted = history  # in rows that fit the controller's slots
        self.plans = 0
        self._records: list[list[float]] = []
        self._priced_rows = max(first - _LONGEST_HISTORY_S // history.step_s, 0)
        self._begin(sessions, outages)
        self._kinds = ["battery", "ev", *sorted({part.kind for part in self.plant.parts} - {"battery", "ev"})]

    def _begin(self, sessions: Sequence[Session], outages: Spans) -> None:
        site, calendar, history, clairvoyant = self.site, self.calendar, self.history, self.policy == "oracle"
        slots = slots_for(site, calendar, history)
        self.plant = Plant(self.truth, history, sessions, clairvoyant)
        self.plant.cut_grid(outages)
        self.controller = build_controller(site, calendar, history.step_s, slots)
        known = known_future(site, calendar, history, slots) if clairvoyant else None
        self.planner = build_planner(self.controller, known)
        self._learn_history()

    def time_s(self, row: int) -> int:
        return self.history.start_s + row * self.history.step_s

    def _learn_history(self) -> None:
        """The controller watches the site run uncontrolled."""
        self.controller.policy = "none"
        for row in range(self._priced_rows, self.rows.start):
            if request := self.observe(row):
                self.planner.learn(request)
            self.plant.advance(self.time_s(row), self.history.step_s, self.controller.decide())
        for part in self.plant.parts:
            part.begin_scoring(self.time_s(self.rows.start))
        self.controller.meters.reset()  # the bill starts here too
        self.controller.policy = self.policy
        self.controller.replan()

    def observe(self, row: int) -> Request | None:
        self.publish_prices(self.time_s(row))
        self.controller.observe(self.plant.read(self.time_s(row)))
        return self.controller.request()

    def publish_prices(self, time_s: int) -> None:
        """As on a day-ahead market: through today, and from 13:00 through tomorrow. The PV forecast comes likewise."""
        history, calendar = self.history, self.calendar
        days = 1 if calendar.minute(time_s) < _PUBLICATION_MINUTE else 2
        until_s = calendar.time_s(calendar.day(time_s) + days, 0)
        rows = range(self._priced_rows, min(-((history.start_s - until_s) // history.step_s), len(history)))
        for series, values in (("buy", history.buy), ("sell", history.sell), ("pv_kw", history.pv_forecast_kw)):
            if rows and values is not None:
                self.controller.publish(series, [(self.time_s(r), self.time_s(r + 1), float(values[r])) for r in rows])
        self._priced_rows = max(self._priced_rows, rows.stop)

    def adopt(self, plan: Plan | None) -> None:
        self.controller.adopt(plan)
        self.plans += bool(plan and plan.solved)

    def act(self, row: int) -> None:
        plant = self.plant
        plant.advance(self.time_s(row), self.history.step_s, self.controller.decide())
        powers_kw = [plant.power_kw(kind) for kind in self._kinds]
        self._records.append(
            [plant.load_kw, plant.pv_kw, plant.curtailed_kw, plant.stored_kwh(), plant.grid_kw, *powers_kw]
        )

    def run(self, after_row: Callable[[int], object] = lambda row: None) -> "Backtest":
        for row in self.rows:
            if request := self.observe(row):
                self.adopt(self.planner.plan(request))
            self.act(row)
            after_row(row)
        return self

    def trace(self) -> dict[str, np.ndarray]:
        """A column for each flow over the rows run so far."""
        names = ["load_kw", "pv_kw", "curtailed_kw", "battery_kwh", "grid_kw", *(f"{kind}_kw" for kind in self._kinds)]
        columns = dict(zip(names, np.array(self._records).T, strict=True))
        order = ["load_kw", "pv_kw", "curtailed_kw", "battery_kw", "battery_kwh", "ev_kw", "grid_kw"]
        return {name: columns[name] for name in order} | columns

    def write_trace(self, path: str | Path) -> None:
        columns = self.trace()
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["start", *columns])
            for row, values in zip(self.rows, np.round(np.array(list(columns.values())).T, 6) + 0.0, strict=False):
                writer.writerow([iso_time(self.time_s(row), self.site.site.timezone), *(f"{v:.6f}" for v in values)])

    def flow(self) -> Flow:
        scored = slice(self.rows.start, self.rows.start + len(self._records))
        return Flow(self.history.step_s, self.trace()["grid_kw"], self.buy[scored], self.sell[scored])

    def summary(self) -> dict[str, float]:
        """`cost` is the bill, plus the devices' own wear and fuel."""
        trace, first, (step_s, grid_kw, buy, sell) = self.trace(), self.rows.start, self.flow()
        hours = step_s / 3600
        costs = statement(self.site.tariff, self.calendar, self.time_s(first), step_s, grid_kw, buy, sell)
        costs["device_cost"] = sum((part.cost() for part in self.plant.parts), 0.0)
        totals: Counter[str] = Counter()
        for part in self.plant.parts:
            totals.update(part.summary())
        return {
            "cost": sum(costs.values()),
            **costs,
            "plans": self.plans,
            "days": len(grid_kw) * hours / 24,
            "imported_kwh": float(np.maximum(grid_kw, 0).sum() * hours),
            "exported_kwh": float(np.maximum(-grid_kw, 0).sum() * hours),
            "curtailed_kwh": float(trace["curtailed_kw"].sum() * self.history.step_s / 3600),
            "peak_import_kw": float(max(trace["grid_kw"].max(), 0)),
            **totals,
        }
