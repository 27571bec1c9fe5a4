"""Heating, cooling and hot water."""

import math

from edge.core.assets.asset import Schedule
from edge.core.assets.loads.backup import Backup
from edge.core.assets.loads.load import NOISE_KW, Load
from edge.core.assets.loads.reading import LoadReading
from edge.core.assets.loads.setback import eased_c
from edge.core.assets.loads.windows import length_h, share_between, slot_shares, spans
from solvers.arrays import np, pick
from solvers.models.thermal import ThermalModel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.plan.handover import Outlook, Plan
    from edge.core.plan.horizon import Horizon
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Order, Values
    from edge.site import Site
    from edge.site.loads import Comfort
    from edge.site.loads import Thermal as ThermalTable
    from solvers.arrays import Array
    from solvers.qp import Solution

_RESPONSE_S = 600  # the time in which the rule means to correct the temperature
_BLIP_S = 30  # no room or tank changes much in this time
_RATED_OUTDOOR_C = {1: 7.0, -1: 35.0}  # at which data sheets state a heater's and a cooler's COP
_UNKNOWN_OUTDOOR_C = 10.0
_CUPBOARD_C = 20.0
_LEAST_MARGIN_C = 0.1


class State:
    """What the tick hands to the planner."""

    def __init__(
        self, temperature_c: float, capacity_kwh_per_c: float, loss_kw_per_c: float, away_until_s: int
    ) -> None:
        self.temperature_c, self.away_until_s = temperature_c, away_until_s
        self.capacity_kwh_per_c, self.loss_kw_per_c = capacity_kwh_per_c, loss_kw_per_c


class Thermal(Load):
    kind = "thermal"

    def __init__(self, table: "ThermalTable", site: "Site", calendar: "Calendar") -> None:
        super().__init__(table, site, calendar, table.power_kw if table.min_kw is None else table.min_kw)
        self.table, self.sign = table, -1 if table.kind == "cooling" else 1
        self.verb = "cooling" if self.sign < 0 else "heating"
        self.ambient_c = _CUPBOARD_C if table.ambient_c is None and table.kind == "hot_water" else table.ambient_c
        self.temperature_c: float | None = None
        self._last_c = (table.min_c + table.max_c) / 2 if table.initial_c is None else table.initial_c
        self._last_s: int | None = None
        self._lost = True
        self.outdoor_c, self.outdoor_known = _UNKNOWN_OUTDOOR_C, False
        self.capacity_kwh_per_c, self.loss_kw_per_c = table.capacity_kwh_per_c, table.loss_kw_per_c  # until learnt
        self.away_until_s = 0
        self._ahead = False  # it is storing heat, and needs none yet

    def observe(self, time_s: int, reading: LoadReading) -> bool:
        super().observe(time_s, reading)
        was_lost, self.temperature_c = self._lost, reading.temperature_c
        if self.temperature_c is not None:
            self._last_c, self._last_s = self.temperature_c, time_s
        self._lost = self._last_s is None or not 0 <= time_s - self._last_s <= _BLIP_S
        return was_lost and not self._lost

    def blind(self) -> bool:
        return self._lost

    def cop_at(self, outdoor_c: "Any", larger: "Any" = max) -> "Any":
        """Signed: a cooler's is negative. For arrays, `larger` is numpy's `maximum`."""
        table = self.table
        cop = table.cop + table.cop_per_c * (outdoor_c - _RATED_OUTDOOR_C[self.sign])
        return larger(cop, min(table.cop, 1.0)) * self.sign

    def band_c(self, time_s: int) -> "tuple[float, float]":
        holding = [window for window in self.table.comfort if spans(self.calendar, window, time_s, time_s + 1)]
        band_c = list(self._aims_c(holding[0] if holding else None, self.capacity_kwh_per_c))
        if time_s < self.away_until_s:
            edge_c = band_c[self.sign < 0]
            best = self._best_c_per_h(self.snapshot(), edge_c, self.outdoor_c, self.cop_at(self.outdoor_c))
            band_c[self.sign < 0] = eased_c(self.table, edge_c, (self.away_until_s - time_s) / 3600, best)
        return band_c[0], band_c[1]

    def _best_c_per_h(self, state: "State", edge_c: "Any", outdoor_c: "Any", cop: "Any") -> "Any":
        """How fast full power moves the temperature once it is at `edge_c`."""
        lost_kw = (edge_c - (outdoor_c if self.ambient_c is None else self.ambient_c)) * state.loss_kw_per_c
        # What is learnt is the capacity that answers within hours. After days away, the walls are cold too.
        capacity_kwh_per_c = max(state.capacity_kwh_per_c, self.table.capacity_kwh_per_c)
        return (cop * self.rated_kw + self.table.gain_kw - lost_kw) / capacity_kwh_per_c

    def _aims_c(self, window: "Comfort | None", capacity_kwh_per_c: float) -> "tuple[float, float]":
        low_c = self.table.min_c if window is None or window.min_c is None else window.min_c
        high_c = self.table.max_c if window is None or window.max_c is None else window.max_c
        # Switching makes the temperature swing, so its mean is kept inside the band.
        swing_c = self.min_kw * self.table.cop * self.dwell_s / 3600 / capacity_kwh_per_c
        margin_c = min(_LEAST_MARGIN_C + swing_c / 2, (high_c - low_c) / 3)
        return low_c + margin_c, high_c - margin_c

    def _power_range_kw(self, tick: "Turn") -> "tuple[float, float]":
        """The least and the most power that leave the temperature within the band."""
        table, span_s = self.table, max(round(tick.hours * 3600), _RESPONSE_S)
        gain_kw = table.gain_kw
        for draw in table.draws if tick.time_s >= self.away_until_s else ():
            gain_kw -= draw.kwh / length_h(draw) * share_between(self.calendar, draw, tick.time_s, tick.time_s + span_s)
        ambient_c = self.outdoor_c if self.ambient_c is None else self.ambient_c
        moved = -math.expm1(-span_s / 3600 * self.loss_kw_per_c / self.capacity_kwh_per_c)
        cop = self.cop_at(self.outdoor_c)
        edges_kw = [
            (self.loss_kw_per_c * ((aim_c - self._last_c) / moved + self._last_c - ambient_c) - gain_kw) / cop
            for aim_c in self.band_c(tick.time_s + span_s - 1)
        ]
        return max(min(edges_kw), 0.0), max(edges_kw)

    def wanted_kw(self, tick: "Turn", schedule: "Any") -> float:
        outdoor_c = tick.readings.site.outdoor_c
        if outdoor_c is not None or schedule:
            self.outdoor_c = float(schedule.outdoor_c[tick.slot]) if outdoor_c is None else outdoor_c
        # A plan without a weather feed has only a guess.
        self.outdoor_known = outdoor_c is not None or (bool(schedule) and self.outdoor_c != _UNKNOWN_OUTDOOR_C)
        need_kw, most_kw = self._power_range_kw(tick)
        kw, self.reason = 0.0, ""
        if schedule and tick.plan:
            kw, self.reason = self._planned_kw(tick, tick.plan, schedule), schedule.cause(tick.plan, tick.slot)
        elif tick.estimate.islanded and tick.estimate.load_kw is not None:
            sunny = tick.surplus_kw > 0 or tick.estimate.held_back
            kw = min(self.spare_kw(tick), max(tick.surplus_kw, self.min_kw * sunny))
            kw, self.reason = kw if kw >= self.min_kw else 0.0, self.verb + " on spare solar"
        kw = min(kw, most_kw)
        self._ahead = not need_kw
        if need_kw > kw:
            self.reason = self.verb + " to stay in the comfort band"
        elif kw < NOISE_KW:
            away = tick.time_s < self.away_until_s
            kw, self.reason = 0.0, "resting while you are away" if away else "resting within the comfort band"
        return max(kw, need_kw)

    def _planned_kw(self, tick: "Turn", plan: "Plan", schedule: "ThermalSchedule") -> float:
        """Heat that is stored ahead waits for the sun that it was planned on, and makes no new peak."""
        kw = float(schedule.kw[tick.slot])
        if schedule.on_solar(plan, tick.slot):
            kw = min(kw, tick.surplus_kw)
        return min(kw, tick.limits.ceiling_kw + tick.surplus_kw + Backup(tick).supply_kw(tick.hours))

    def dispatch(self, tick: "Turn") -> "Order":
        order = super().dispatch(tick)
        if self._ahead:
            order.priority = -1.0
        return order

    def snapshot(self) -> "Any":
        return State(self._last_c, self.capacity_kwh_per_c, self.loss_kw_per_c, self.away_until_s)

    def model(self, outlook: "Outlook", snapshot: "Any") -> "ThermalModel | None":
        if outlook.islanded and not self.critical:
            return None
        table, horizon, outdoor_c = self.table, outlook.horizon, outlook.future.outdoor_c()
        band_c, cop = list(self._slot_bands_c(horizon, snapshot)), self.cop_at(outdoor_c, np.maximum)
        at_home = 1.0
        if snapshot.away_until_s:
            edge_c, at_home = band_c[self.sign < 0], 1.0 - horizon.overlap(outlook.time_s, snapshot.away_until_s)
            left_h = horizon.ends_h * -1.0 + (snapshot.away_until_s - outlook.time_s) / 3600
            best = self._best_c_per_h(snapshot, edge_c, outdoor_c, cop)
            band_c[self.sign < 0] = eased_c(table, edge_c, left_h, best, np.maximum)
        model = ThermalModel(
            self.name,
            table.power_kw,
            cop,
            snapshot.capacity_kwh_per_c,
            snapshot.loss_kw_per_c,
            snapshot.temperature_c,
            band_c[0],
            band_c[1],
        )
        model.phases, model.gain_kw = self.phases, table.gain_kw
        model.ambient_c = outdoor_c if self.ambient_c is None else self.ambient_c
        for draw in table.draws:
            shares = slot_shares(self.calendar, draw, horizon) * at_home
            model.gain_kw = shares * (-draw.kwh / length_h(draw)) + model.gain_kw
        return model

    def _slot_bands_c(self, horizon: "Horizon", state: "State") -> "tuple[Array, Array]":
        """For the end of each slot: the stricter of its own band and the next one's."""
        table = self.table
        low_c, high_c = (np.full(horizon.size + 1, edge_c) for edge_c in self._aims_c(None, state.capacity_kwh_per_c))
        for window in reversed(table.comfort):
            shares = slot_shares(self.calendar, window, horizon)
            shares = np.concatenate((shares, shares[-1:]))
            own_low_c, own_high_c = self._aims_c(window, state.capacity_kwh_per_c)
            low_c = pick(shares > 0.999, own_low_c, pick(shares > 0, np.maximum(low_c, own_low_c), low_c))
            high_c = pick(shares > 0.999, own_high_c, pick(shares > 0, np.minimum(high_c, own_high_c), high_c))
        low_c, high_c = np.maximum(low_c[:-1], low_c[1:]), np.minimum(high_c[:-1], high_c[1:])
        # Where two bands do not meet, the edge that it works against wins.
        return (low_c, np.maximum(high_c, low_c)) if self.sign > 0 else (np.minimum(low_c, high_c), high_c)

    def schedule(self, outlook: "Outlook", model: ThermalModel, solution: "Solution") -> "ThermalSchedule":
        temperatures_c = model.temperatures_c(solution)
        stored_c = (temperatures_c - (model.low_c if self.sign > 0 else model.high_c)) * self.sign
        return ThermalSchedule(self, solution[model.power], temperatures_c, stored_c, outlook.future.outdoor_c())

    def status(self) -> "Values":
        status = super().status()
        status["temperature_c"] = self.temperature_c
        return status


class ThermalSchedule(Schedule):
    def __init__(
        self, asset: Thermal, kw: "Array", temperatures_c: "Array", stored_c: "Array", outdoor_c: "Array"
    ) -> None:
        super().__init__(kw)
        self.name, self.verb = asset.name, asset.verb
        self.temperatures_c, self.stored_c, self.outdoor_c = temperatures_c, stored_c, outdoor_c

    def on_solar(self, plan: "Plan", slot: int) -> bool:
        return plan.grid_kw[slot] < NOISE_KW and self.kw[slot] < plan.pv_kw[slot] - plan.load_kw[slot] + NOISE_KW

    def cause(self, plan: "Plan", slot: int) -> str:
        if self.kw[slot] < NOISE_KW:
            return ""
        if self.stored_c[slot] < _LEAST_MARGIN_C:
            return self.verb + " to stay in the comfort band"
        source = "on spare solar" if self.on_solar(plan, slot) else f"at {plan.buy[slot]:.2f}"
        return f"{self.verb} ahead {source}"

    def reason(self, plan: "Plan", slot: int) -> str:
        cause = self.cause(plan, slot)
        return cause and f"{self.name} {cause} ({self.temperatures_c[slot]:.1f} °C)"
