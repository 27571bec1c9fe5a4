"""Fast feedback at the connection point: the first battery holds the grid flow at a reference.

It runs between dispatch and the guard, so the guard still has the last word. docs/feedback.md has the method.
"""

import math

from edge.core.tick.estimate.skew import Remainder, remember
from solvers.scalars import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.tick.state import Order, Tick, Values
    from edge.site.feedback import Feedback as FeedbackTable

_LOOP_TICKS = 2  # a step of delay each way
_INTEGRAL_GAIN = 0.4  # over one loop delay; an integrator behind a pure delay is stable up to pi / 2
_MOST_TRIM = 0.15  # of the rating; an inverter that falls further short is at a limit of its own
_RECOVERY_S = 900.0


class Tracker:
    """Makes an inverter deliver a wanted power: that power as its setpoint, plus an integrator for what it gets wrong.

    The integrator sees only the error that no setpoint of the last `lag_ticks` explains. Those are the setpoints as
    they went out, after ramp, rating and guard, so neither delay nor saturation winds it up.
    """

    def __init__(self, lag_ticks: int, step_limit: float, rating: float) -> None:
        self._lag_ticks, self._step_limit, self._most_trim = lag_ticks, step_limit, _MOST_TRIM * rating
        self._fading = math.exp(-1 / lag_ticks) if lag_ticks else 0.0
        self.reset()

    def reset(self) -> None:
        self.last: float | None = None
        self._trim = self._bump = 0.0
        self._asked: list[float] = []

    def setpoint(self, wanted: float, delivered: float, least: float, most: float) -> float:
        if self.last is None:  # take over from wherever the inverter is, and let the difference fade
            self.last, self._bump, self._asked = delivered, delivered - wanted, [delivered]
        if self._lag_ticks:
            error = clamp(delivered, min(self._asked), max(self._asked)) - delivered
            self._trim = clamp(self._trim + _INTEGRAL_GAIN * error / self._lag_ticks, -self._most_trim, self._most_trim)
        self._bump *= self._fading
        aim = clamp(wanted + self._bump + self._trim, self.last - self._step_limit, self.last + self._step_limit)
        return clamp(aim, least, most)

    def on_their_way(self, before: float) -> "list[float]":
        """What the recent setpoints will make of an inverter that delivered `before` ahead of them."""
        return [before + asked - self._asked[0] for asked in self._asked]

    def sent(self, setpoint: float) -> None:
        self.last = setpoint
        self._asked = (self._asked + [setpoint - self._trim])[-self._lag_ticks - 1 :]


class Feedback:
    """Each tick, `steer` before the guard and `settle` after it."""

    def __init__(self, table: "FeedbackTable", battery: "Any", tick_s: float) -> None:
        self.table, self.battery, self.tick_s = table, battery, tick_s
        self.lag_s = table.delay_seconds + (_LOOP_TICKS * tick_s if tick_s <= 60 else 0.0)  # longer ticks are means
        self._rated_kw = max(battery.table.charge_kw, battery.table.discharge_kw)
        self._rated_kva = table.inverter_kva or self._rated_kw
        lag_ticks, step_kw = round(self.lag_s / tick_s), table.ramp_kw_per_second * tick_s
        self._active = Tracker(lag_ticks, step_kw, self._rated_kw)
        self._reactive = Tracker(lag_ticks, step_kw, self._rated_kva)
        self._lag_ticks, self._reactive_load = lag_ticks, Remainder()
        self._recent_kvar: list[float] = []
        self.steering = False
        self._recovery_kw = 0.0
        self.reference_kw: float | None = None

    def steer(self, tick: "Tick", orders: "list[Order]") -> "list[Order]":
        """The same orders, but for the battery's."""
        order = next(order for order in orders if order.asset is self.battery)
        if order.released or tick.estimate.load_kw is None or tick.estimate.islanded:
            self.steering, self.reference_kw, self._recovery_kw = False, None, 0.0
            self._active.reset()
            return orders
        self.steering, steered = True, order.copy()
        demand_kw = (
            tick.estimate.load_kw - tick.estimate.sun_kw + sum(it.likely_kw() for it in orders if it is not order)
        )
        self.reference_kw = self._reference_kw(tick, order, demand_kw)
        least_kw, most_kw = self._range_kw(order, demand_kw)
        steered.kw = self._active.setpoint(self.reference_kw - demand_kw, self.battery.kw, least_kw, most_kw)
        return [steered if other is order else other for other in orders]

    def _reference_kw(self, tick: "Tick", order: "Order", demand_kw: float) -> float:
        table = self.table
        if table.mode == "plan":
            return demand_kw + order.kw
        aim_kw = (table.grid_kw if table.mode == "fixed" else demand_kw) + self._recover_kw()
        if table.mode == "smooth":
            last_kw = demand_kw + self.battery.kw if self.reference_kw is None else self.reference_kw
            step_kw = table.grid_ramp_kw_per_minute * self.tick_s / 60
            # A reference that the battery cannot reach would only have further to ramp back.
            last_kw = clamp(last_kw, demand_kw - self._rated_kw, demand_kw + self._rated_kw)
            aim_kw = clamp(aim_kw, last_kw - step_kw, last_kw + step_kw)
        return min(aim_kw, tick.limits.ceiling_kw)

    def _recover_kw(self) -> float:
        """Nothing between the two marks. Outside, it grows with depth and time until the charge comes back."""
        table, battery = self.table, self.battery
        floor_soc = max(battery.table.min_soc, battery.reserve_soc)
        below = max(table.recover_below_soc - battery.soc, 0.0) / max(table.recover_below_soc - floor_soc, 0.02)
        above = max(battery.soc - table.recover_above_soc, 0.0) / max(
            battery.table.max_soc - table.recover_above_soc, 0.02
        )
        pull_kw = self._rated_kw * clamp(below - above, -1.0, 1.0)
        change_kw = (pull_kw or -self._recovery_kw) * min(self.tick_s / _RECOVERY_S, 1.0)
        self._recovery_kw = clamp(self._recovery_kw + change_kw, -self._rated_kw, self._rated_kw)
        return pull_kw + self._recovery_kw

    def _range_kw(self, order: "Order", demand_kw: float) -> "tuple[float, float]":
        """The guard may go further, into the reserve and the red zone. So may a plan that is being followed."""
        battery, table = self.battery, self.battery.table
        least_kw = max(order.least_kw, -table.discharge_kw if battery.soc > battery.reserve_soc else 0.0)
        most_kw = min(order.most_kw, table.charge_kw)
        if not table.grid_discharging:
            least_kw = max(least_kw, min(-demand_kw, 0.0))
        if not table.grid_charging:
            most_kw = min(most_kw, max(-demand_kw, 0.0))
        return (min(least_kw, order.kw), max(most_kw, order.kw)) if self.table.mode == "plan" else (least_kw, most_kw)

    def settle(self, tick: "Tick") -> "Values":
        """Takes what the guard let through. Returns further setpoints for the battery."""
        kvar = None
        if self.steering:
            active_kw = next(order.kw for order in tick.orders if order.asset is self.battery)
            self._active.sent(active_kw)
            kvar = self._reactive_kvar(tick, active_kw)
        if kvar is None:
            self._reactive.reset()
            self._reactive_load.forget()
            self._recent_kvar = []
        return {"battery_kvar": kvar, "battery_following": False} if self.steering else {}

    def _reactive_kvar(self, tick: "Tick", active_kw: float) -> "float | None":
        """Active power comes first; reactive power has what is left of the inverter's rating."""
        meter, delivered_kvar, lag_ticks = tick.readings.site, self.battery.reading.battery_kvar, self._lag_ticks
        if self.table.grid_kvar is None or meter.grid_kvar is None:
            return None
        delivered_kvar = (self._reactive.last or 0.0) if delivered_kvar is None else delivered_kvar
        remember(self._recent_kvar, delivered_kvar, 4 * lag_ticks + 1)
        seen_kvar = self._recent_kvar[-lag_ticks - 1 - round(meter.age_s / self.tick_s) :]
        seen_kvar += self._reactive.on_their_way(self._recent_kvar[-lag_ticks - 1 :][0])
        load_kvar = self._reactive_load.update(meter.grid_kvar, delivered_kvar, min(seen_kvar), max(seen_kvar))
        room_kvar = math.sqrt(max(self._rated_kva**2 - active_kw**2, 0.0))
        kvar = self._reactive.setpoint(self.table.grid_kvar - load_kvar, delivered_kvar, -room_kvar, room_kvar)
        self._reactive.sent(kvar)
        return kvar
