"""Feedback's predictive mode: a QP on each tick shares the smoothing of the grid flow among batteries and generators.

It moves the orders that dispatch gave, and the guard sees them next. docs/feedback.md has the method.
"""

from edge.core.tick.feedback import Feedback
from edge.core.tick.predictive.inverter import Inverter
from edge.core.tick.predictive.persistence import Persistence
from edge.core.tick.predictive.program import Program, Steps
from edge.core.tick.predictive.units import Engine, Store, divide, rated_kw
from solvers.arrays import np
from solvers.scalars import INFINITY, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.tick.predictive.units import Unit
    from edge.core.tick.state import Order, Tick, Values
    from edge.site.feedback import Feedback as FeedbackTable


class Predictive(Feedback):
    """Reactive power stays with the first battery, as in the other modes."""

    def __init__(self, table: "FeedbackTable", assets: "Sequence[Any]", tick_s: float, curtailable: bool) -> None:
        batteries = [asset for asset in assets if asset.kind == "battery"]
        super().__init__(table, batteries[0], tick_s)
        self._steps = steps = Steps(table.smoothing_seconds, tick_s)
        tables, step_kw = [battery.table for battery in batteries], table.ramp_kw_per_second * tick_s
        self.stores = [
            Store(it, steps, Inverter(self._lag_ticks, step_kw, rated_kw(it.table)), tables) for it in batteries
        ]
        self._engines = [Engine(asset, steps) for asset in assets if asset.kind == "generator"]
        self._units: list[Unit] = [unit for units in (self.stores, self._engines) for unit in units]
        self._active, self._curtailable = self.stores[0].inverter, curtailable
        self._persistence = Persistence(table.smoothing_seconds, tick_s)
        # A board without ulab cannot solve, and ticks that are long beside the smoothing have nothing to smooth.
        self.program = Program(steps, self._units) if np and 4 * tick_s <= table.smoothing_seconds else None
        self.late_solves = 0

    def steer(self, tick: "Tick", orders: "list[Order]") -> "list[Order]":
        """The same orders, but for those of the batteries and running generators."""
        estimate, by_name = tick.estimate, {order.asset.name: order for order in orders}
        if not self.program or estimate.islanded or estimate.load_kw is None:
            return self._rest(orders)
        for unit in self._units:
            unit.review(tick, by_name[unit.asset.name])
        stores = [store for store in self.stores if store.order]
        if not stores:
            return self._rest(orders)
        net_kw, ruled_kw = estimate.load_kw - estimate.sun_kw, [unit.ruled_kw() for unit in self._units]
        demand_kw = net_kw + sum(order.likely_kw() for order in orders) - sum(ruled_kw)
        demands_kw = self._foresee(tick, stores, demand_kw, self._persistence.changes_kw(net_kw, self._steps.leads_s))
        if self.reference_kw is None:
            self.reference_kw = demands_kw[0] + sum(unit.kw for unit in self._units)
        powers_kw = self.program.solve(self.reference_kw, demands_kw)
        if powers_kw is None:
            powers_kw, self.late_solves = ruled_kw, self.late_solves + 1
        least_kw, most_kw = self._allowed_kw(tick, orders, stores, demands_kw[0])
        excess_kw = sum(powers_kw) - clamp(sum(powers_kw), min(least_kw, sum(ruled_kw)), max(most_kw, sum(ruled_kw)))
        for unit, kw in zip(self._units, powers_kw):
            if unit.order:
                unit.kw = clamp(kw - excess_kw, unit.least_kw, unit.most_kw)
                excess_kw -= kw - unit.kw
                order = by_name[unit.asset.name] = unit.order.copy()
                unit.write(order)
        self.steering, self.reference_kw = True, demands_kw[0] + sum(unit.kw for unit in self._units)
        return [by_name[order.asset.name] for order in orders]

    def _rest(self, orders: "list[Order]") -> "list[Order]":
        self.steering, self.reference_kw = False, None
        self._persistence.reset()
        for unit in self._units:
            unit.rest()
        return orders

    def _foresee(
        self, tick: "Tick", stores: "list[Store]", demand_kw: float, changes_kw: "list[float]"
    ) -> "list[float]":
        """Sets what dispatch would give each battery in each step. Returns the demands, after any curtailment."""
        engines_kw = sum(engine.ruled_kw() for engine in self._engines)
        stored_kw = sum(store.ruled_kw() for store in stores)
        low_kw, high_kw = sum(store.low_kw for store in stores), sum(store.high_kw for store in stores)
        # Whatever made dispatch depart from the plain surplus is taken to last.
        ruled_kw = sum(store.ruled_low_kw for store in stores), sum(store.ruled_high_kw for store in stores)
        offset_kw = stored_kw - clamp(-demand_kw - engines_kw, ruled_kw[0], ruled_kw[1])
        curtailable_kw = tick.estimate.sun_kw if self._curtailable else 0.0
        demands_kw, parts_kw = [], []
        for step, change_kw in enumerate(changes_kw):
            rest_kw = demand_kw + change_kw + sum(engine.planned_kw[step] for engine in self._engines)
            parts_kw.append(divide(clamp(-rest_kw, low_kw, high_kw) + offset_kw, stores))
            curtailed_kw = clamp(tick.limits.floor_kw - rest_kw - sum(parts_kw[-1]), 0.0, curtailable_kw)
            demands_kw.append(demand_kw + change_kw + curtailed_kw)
        for number, store in enumerate(stores):
            store.planned_kw = [parts[number] for parts in parts_kw]
        return demands_kw

    def _allowed_kw(
        self, tick: "Tick", orders: "list[Order]", stores: "list[Store]", demand_kw: float
    ) -> "tuple[float, float]":
        """The range of the units' sum in which smoothing breaks no limit, peak target or wish of the owner's."""
        limits, least_kw, most_kw = tick.limits, -INFINITY, INFINITY
        engines_kw = sum(engine.kw for engine in self._engines)
        unserved_kw = sum(max(order.likely_kw(), 0.0) for order in orders if not order.storage_may_serve)
        if unserved_kw or not all(store.asset.table.grid_discharging for store in stores):
            least_kw = min(unserved_kw - demand_kw, engines_kw)
        if not all(store.asset.table.grid_charging for store in stores):
            most_kw = max(-demand_kw, engines_kw)
        return max(least_kw, limits.floor_kw - demand_kw), min(most_kw, limits.ceiling_kw - demand_kw)

    def settle(self, tick: "Tick") -> "Values":
        for order in tick.orders:
            for store in self.stores[1:]:
                if store.order and order.asset is store.asset:
                    store.inverter.sent(order.kw)
        return super().settle(tick)
