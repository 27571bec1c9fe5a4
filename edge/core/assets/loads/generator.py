"""A generator. It runs when the plan finds that it pays, and whenever nothing else can carry the house."""

from edge.core.assets.asset import Asset, Schedule, phase_shares
from edge.core.assets.loads.backup import Backup
from edge.core.assets.loads.reading import LoadReading
from edge.core.tick.state import Order
from solvers.arrays import INFINITY, clamp, np
from solvers.models.generator import GeneratorModel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.plan.handover import Outlook, Plan
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Tick, Values
    from edge.site import Site
    from edge.site.loads import Generator as GeneratorTable
    from solvers.qp import Solution

_NOTICE_H = 0.25  # it starts when the batteries would last no longer than this
_EMPTY, _RECHARGED = 0.02, 0.6  # of their usable energy; the rest is left for the sun
_START_S = 120  # by when it must give power
_RETRY_S = 600


class Generator(Asset):
    """Its orders, readings and setpoints are negative, like any supply. `output_kw` is positive."""

    kind, reads = "generator", LoadReading
    aim_kw = 0.0  # the output that it is ramping towards

    def __init__(self, table: "GeneratorTable", site: "Site") -> None:
        super().__init__(table.name)
        self.table, self.site, self.phases = table, site, phase_shares(table.phase)
        self.running, self.output_kw, self.reason = False, 0.0, ""
        self.held_until_s = 0  # it stays on, or off, until then
        self._heard = self._silent = self._recharging = self._wanted_on = False
        self._idle_s: int | None = None  # since when it has not given what it was asked for

    def observe(self, time_s: int, reading: LoadReading) -> bool:
        heard = reading.heard()
        self._heard, self._silent = self._heard or heard, self._heard and not heard
        kw = reading.power_kw
        if kw is None and not (self._silent or reading.lost):
            kw = 0.0 if reading.on is False else self.output_kw
        self.kw = None if kw is None else 0.0 - abs(kw)
        self.measured_kw = None if reading.power_kw is None and reading.on is None else self.kw
        stalled = self.running and kw is not None and abs(kw) < 0.1 * self.output_kw
        self._idle_s = (self._idle_s or time_s) if stalled else None
        if self.held_until_s > time_s + 86400 + _RETRY_S:
            self.held_until_s = time_s  # the clock was wrong
        return False

    def dispatch(self, tick: "Turn") -> Order:
        if (
            tick.policy == "paused"
            or self._silent
            or (tick.estimate.load_kw is None and tick.estimate.islanded and not self.running)
        ):
            self.reason = "under its own control: " + ("paused" if tick.policy == "paused" else "readings are lost")
            order = self._order(False, 0.0)
            order.kw, order.released = self.kw or 0.0, True
            return order
        if tick.estimate.load_kw is None:
            self.reason = (
                "holding its power while the meter is lost" if tick.estimate.islanded else "off: the meter is lost"
            )
            return self._order(tick.estimate.islanded, self.output_kw * tick.estimate.islanded)
        if self._idle_s and tick.time_s - self._idle_s >= _START_S:
            self.reason = "it gives no power"
            return self._order(False, 0.0)
        backup = Backup(tick)
        on, kw = self._wish(tick, backup)
        if on != self.running and tick.time_s < self.held_until_s:
            on, self.reason = self.running, "running its minimum time" if self.running else "resting its minimum time"
        return self._feasible(tick, backup, kw) if on else self._order(False, 0.0)

    def _wish(self, tick: "Turn", backup: Backup) -> "tuple[bool, float]":
        # With the grid there, flexible loads are shed before fuel is burnt for them.
        ordered_kw = 0.0 if tick.estimate.islanded else sum(order.kw for order in tick.orders if order.kw > 0)
        lacking_kw, fullness = -tick.surplus_kw - ordered_kw - tick.limits.import_kw, backup.fullness()
        short_kw = lacking_kw - backup.supply_kw(max(tick.hours, _NOTICE_H))
        # A site that has gone dark shows no load at all.
        dark = (
            tick.estimate.islanded
            and lacking_kw >= 0
            and (fullness or 0.0) < _EMPTY
            and not any(o.kw < 0 for o in tick.orders)
        )
        needed = short_kw > 1e-6 or dark
        schedule: Any = tick.plan.schedules.get(self.name) if tick.plan and not tick.estimate.islanded else None
        low, wanted = tick.estimate.islanded and fullness is not None and fullness < _RECHARGED, needed
        if backup.reserves and fullness is not None:
            low = backup.held_kwh() < backup.reserves.stop_kwh
            wanted = needed or (backup.held_kwh() < backup.reserves.start_kwh and lacking_kw > 0)
        self._recharging = low and (wanted or (self._recharging and lacking_kw > 0))
        if self._recharging:
            self.reason = "carrying the house and recharging the battery"
            return True, self.table.power_kw
        if schedule and schedule.on[tick.slot]:
            self.reason = "running as planned"
            return True, max(self._planned_kw(tick, backup, -float(schedule.kw[tick.slot])), short_kw)
        self.reason = "carrying the house" if needed else "not needed"
        return needed, short_kw

    def _planned_kw(self, tick: "Turn", backup: Backup, kw: float) -> float:
        """No fuel is burnt for an export that does not pay for it."""
        if tick.plan and tick.plan.sell[tick.slot] < self.table.fuel_per_kwh:
            return min(kw, self._cars_kw(tick) - tick.surplus_kw + backup.room_kw(tick.hours))
        return kw

    def _cars_kw(self, tick: "Turn") -> float:
        return sum(asset.kw or 0.0 for asset in tick.assets if asset.kind == "ev")

    def _feasible(self, tick: "Turn", backup: Backup, kw: float) -> Order:
        """The order nearest to `kw` that its ramp allows and the site can take."""
        table = self.table
        step_kw = table.ramp_kw_per_minute * tick.hours * 60 if table.ramp_kw_per_minute else INFINITY
        before_kw = max(self.output_kw, table.min_kw)
        wished_kw = kw
        kw = clamp(clamp(kw, before_kw - step_kw, before_kw + step_kw), table.min_kw, table.power_kw)
        room_kw = self._cars_kw(tick) - tick.surplus_kw + backup.room_kw(tick.hours) + tick.limits.export_kw
        spared_kw = (
            tick.estimate.sun_kw if tick.estimate.islanded or (self.site.pv and self.site.pv.curtailable) else 0.0
        )
        if room_kw + spared_kw < table.min_kw and not tick.estimate.islanded:
            self.reason = "off: its power has nowhere to go"
            return self._order(False, 0.0)
        # In an island, running light is better than going dark.
        least_kw = clamp(room_kw + spared_kw, 0.0, table.min_kw)
        self.aim_kw = min(wished_kw, room_kw)
        order = self._order(True, clamp(room_kw, least_kw, kw))
        order.most_kw = -least_kw
        return order

    def _order(self, on: bool, output_kw: float) -> Order:
        self._wanted_on = on
        return Order(self, -output_kw, -output_kw, 0.0)

    def carry_out(self, tick: "Tick", order: Order) -> "Values | None":
        on = self._wanted_on
        if on != self.running:
            minutes = self.table.min_on_minutes if on else self.table.min_off_minutes
            failed = self._idle_s is not None and tick.time_s - self._idle_s >= _START_S
            self.held_until_s = tick.time_s + max(round(minutes * 60), _RETRY_S * failed)
        self.running, self.output_kw = on, -order.kw if on else 0.0
        return None if order.released else {"on": on, "power_kw": 0.0 - self.output_kw}

    def snapshot(self) -> "Any":
        return self.running, self.output_kw, self.held_until_s, self._silent

    def model(self, outlook: "Outlook", snapshot: "Any") -> "GeneratorModel | None":
        table, (running, output_kw, held_until_s, silent) = self.table, snapshot
        if silent or table.backup_only or outlook.islanded:
            return None  # an island's plan gives it levels of charge in place of hours
        model = GeneratorModel(self.name, table.min_kw, table.power_kw, table.fuel_per_kwh)
        model.cost_per_hour, model.start_cost, model.phases = table.cost_per_hour, table.start_cost, self.phases
        model.min_on_h, model.min_off_h = table.min_on_minutes / 60, table.min_off_minutes / 60
        model.ramp_kw_per_h = table.ramp_kw_per_minute * 60 if table.ramp_kw_per_minute else None
        model.running, model.present_kw = running, output_kw
        model.held_h = max(held_until_s - outlook.time_s, 0) / 3600
        return model

    def schedule(self, outlook: "Outlook", model: GeneratorModel, solution: "Solution") -> "GeneratorSchedule":
        return GeneratorSchedule(model, solution)

    def status(self) -> "Values":
        return {"kw": self.measured_kw, "on": self.running, "reason": self.reason}

    def save(self) -> "Values":
        return {"running": self.running, "held_until_s": self.held_until_s, "recharging": self._recharging}

    def restore(self, saved: "Values") -> None:
        self.running, self.held_until_s, self._recharging = saved["running"], saved["held_until_s"], saved["recharging"]
        self.output_kw = self.table.min_kw * self.running


class GeneratorSchedule(Schedule):
    def __init__(self, model: GeneratorModel, solution: "Solution") -> None:
        on, hours = (solution[model.on] > 0.5) * 1.0, solution.problem.hours
        super().__init__(solution[model.power] * on * -1.0)
        self.name, self.on, self.fuel_per_kwh = model.name, on, model.fuel_per_kwh
        starts = sum(now > before for before, now in zip([float(model.running)] + on.tolist(), on.tolist()))
        hourly = on * model.cost_per_hour - self.kw * model.fuel_per_kwh
        self.cost = float(np.dot(hourly, hours)) + starts * model.start_cost

    def reason(self, plan: "Plan", slot: int) -> str:
        if not self.on[slot]:
            return ""
        if plan.buy[slot] > self.fuel_per_kwh:
            return f"{self.name} running in place of buying at {plan.buy[slot]:.2f}"
        return f"{self.name} running to keep import low, or for its minimum time"
