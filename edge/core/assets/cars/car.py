"""A charger and the cars that visit it, as the controller sees them."""

from edge.core.assets.asset import Asset
from edge.core.assets.cars.charger import Charger, averages
from edge.core.assets.cars.goal import SHORT_KWH, Goal
from edge.core.assets.cars.habits import Habits
from edge.core.assets.cars.rules import Rules
from edge.core.assets.cars.stay import CarReading, Stay
from edge.core.assets.cars.wishes import Wishes
from edge.core.tick.state import Order

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.assets.cars.planning import CarPlanner, Known, Snapshot
    from edge.core.assets.cars.schedule import CarSchedule
    from edge.core.bill.calendar import Calendar
    from edge.core.plan.handover import Outlook
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Tick, Values
    from edge.site import Site
    from edge.site.cars import Ev
    from solvers.models.car import CarModel
    from solvers.qp import Solution

_PLAN_WAIT_S = 30  # for the first plan after a change, before the rule takes over
_LINGER_S = 4 * 3600  # a car that is still here so long after it was due is wanted at the next time instead
_LIVE_MARGIN_S = 600
_LONGEST_MARGIN_S = 7200
_LEAST_DRAW_KW = 1.1
_TRIAL_S = 90  # a start on sun that was only presumed is broken off if that sun does not show
_UNSEEN_S = 3 * 3600  # after so long without a reading, it may be another visit


class Car(Asset):
    kind, reads = "ev", CarReading

    def __init__(self, table: "Ev", site: "Site", calendar: "Calendar") -> None:
        super().__init__(table.name)
        self.table, self.calendar, self.grid = table, calendar, site.grid
        self.wishes, self.charger, self.habits = Wishes(table, calendar), Charger(table, site), Habits()
        self.phases = self._wired_shares = self.charger.shares(self.charger.wired)
        self.rules, self.site = Rules(self.charger), site
        self.cost_margin: float | None = None  # of the whole plan, for the one charger that carries it
        self._planner: CarPlanner | None = None
        self.stay: Stay | None = None
        self.goal: Goal | None = None
        self.plugged: bool | None = None
        self._idle = False  # the grid meter leaves no room for a car that is charging
        self._known: Known | None = None
        self.following: CarSchedule | None = None
        self.ready_by_s: int | None = None
        self._serial = self._changed_s = self.time_s = self._margin_s = self.taper_s = self._trial_until_s = 0

    def expect(self, visits: "Known") -> None:
        """Take these (arrival_s, departure_s, energy_kwh) as all the visits to come. An arrival ends the last."""
        ordered = sorted(visits)
        ends_s = [visit[0] for visit in ordered[1:]] + [visit[1] for visit in ordered[-1:]]
        self._known = [(visit[0], min(visit[1], end_s), visit[2]) for visit, end_s in zip(ordered, ends_s)]

    def observe(self, time_s: int, reading: CarReading) -> bool:
        self._changed_s = self._changed_s or time_s  # after a restart too, the first plan is worth waiting for
        self.time_s, self.plugged = time_s, None if reading.lost else reading.plugged
        self.kw = self.measured_kw = reading.ev_kw
        if self._known is None and reading.visits is not None:
            self.expect(reading.visits)
        if self.plugged is None:
            return False
        if self.kw is None and (not self.plugged or reading.charging is False):
            self.kw = self.measured_kw = 0.0
        elif self.kw is None:  # a charger without a meter of its own
            self.kw = self.charger.kw
        serial, stay, outdated = self._serial, self.stay, False
        if stay and self.plugged and time_s - stay.seen_s < _UNSEEN_S and self._same_car(stay, reading):
            drawn_kw = 0.0 if self._idle and self.measured_kw is None else self.kw
            outdated = stay.observe(time_s, reading, drawn_kw, self.charger.kw)
            if not self.goal:  # a visit that outlived a restart, of which the plans so far knew nothing
                self._serial, self._changed_s = serial + 1, time_s
        elif stay:
            self._depart(stay, reading.left_s or time_s)
        if self.plugged and not self.stay:
            self._arrive(reading)
        if self.goal and self.goal.met and self.ready_by_s and time_s > self.ready_by_s + _LINGER_S:
            self._change()
        self.charger.fit(self.stay.drawing if self.stay else None)
        self.phases = self.charger.shares(self.charger.phases)
        self._set_goal()
        return outdated or serial != self._serial

    def _same_car(self, stay: Stay, reading: CarReading) -> bool:
        """In a long tick, one car may leave and the next arrive."""
        return stay.told_arrival_s in (None, reading.arrival_s)

    def _arrive(self, reading: CarReading) -> None:
        stay = self.stay = Stay(self.time_s)
        stay.told_arrival_s = reading.arrival_s
        stay.observe(self.time_s, reading, 0.0, 0.0)
        self._change()
        self._set_goal()
        stay.asked_kwh = max(self.goal.need_kwh, 0.0) if self.goal and not self.goal.guessed else None

    def _depart(self, stay: Stay, left_s: int) -> None:
        """Learn from a visit, unless its end went unseen."""
        goal, last_kwh = self.goal, (self.kw or 0.0) * (self.time_s - stay.seen_s) / 3600
        if goal and 0 <= self.time_s - stay.seen_s < _UNSEEN_S:
            taken_kwh = stay.delivered_kwh + last_kwh
            lacking_kwh = 0.0 if stay.refusals else goal.need_kwh - last_kwh
            reach_kwh = goal.rate_kw * (left_s - (stay.told_arrival_s or stay.arrival_s)) / 3600
            avoidable = taken_kwh + (1.0 if goal.guessed else lacking_kwh) < reach_kwh + SHORT_KWH
            missed = lacking_kwh > SHORT_KWH and avoidable if stay.gambled else None
            record = (stay.arrival_s, left_s, max(taken_kwh, 0.0), stay.asked_kwh)
            self.habits = self.habits.after(record, missed, self.table.miss_risk, stay.departure_s)
        self.taper_s = int(min(max(stay.lost_s, self.taper_s * 0.8), _LONGEST_MARGIN_S))
        self.stay = None
        self._change()

    def _change(self) -> None:
        """Plans made before now are for another visit, or other wishes."""
        self._serial, self._changed_s, self.following = self._serial + 1, self.time_s, None
        self.ready_by_s = self.wishes.ready_by_s(self.time_s)
        self.charger.forget_dwell()

    def _set_goal(self) -> None:
        stay = self.stay
        times_s = [time_s for time_s in (stay.departure_s if stay else None, self.ready_by_s) if time_s is not None]
        self.goal = Goal(stay, self.wishes, self.habits, min(times_s) if times_s else None) if stay else None

    def dispatch(self, tick: "Turn") -> Order:
        stay, goal, load_kw = self.stay, self.goal, tick.estimate.subtracted_kw
        self._idle = load_kw is not None and tick.estimate.pv_known and load_kw + (self.kw or 0.0) < _LEAST_DRAW_KW
        self._margin_s = self.taper_s + (0 if averages(tick) else _LIVE_MARGIN_S)
        schedule: Any = tick.plan.schedules.get(self.name) if tick.plan else None
        self.following = schedule if schedule and schedule.serial == self._serial else None
        kw = self._power_kw(tick, stay, goal) if stay and goal and goal.mode != "off" else 0.0
        order = Order(self, kw, min(kw, 0.0), max(kw, 0.0))
        self.charger.describe(tick, order)
        order.storage_may_serve = self.table.from_battery or tick.estimate.islanded
        if goal:
            order.priority, order.turn = (tick.policy != "none") * self.table.priority, self._turn(tick, goal)
        return order

    def _turn(self, tick: "Turn", goal: Goal) -> float:
        if len(self.site.ev) == 1:
            return 1.0  # a load of the same priority gives way first
        from edge.core.assets.cars.turns import turn_of  # a board with one charger should not load it

        return turn_of(tick, goal, self.charger, self.following)

    def _power_kw(self, tick: "Turn", stay: Stay, goal: Goal) -> float:
        charger, schedule = self.charger, self.following
        if self.plugged is None or tick.estimate.load_kw is None:
            return 0.0 if goal.met else charger.safe_kw()
        plan_is_coming = tick.policy not in ("none", "self", "paused") and not (schedule or averages(tick))
        if plan_is_coming and goal.mode == "smart" and 0 <= tick.time_s - self._changed_s < _PLAN_WAIT_S:
            return 0.0 if goal.met else max(charger.kw, 0.0)
        stay.gambled = stay.gambled or bool(schedule and schedule.miss_chance is not None)
        kw, firm = self.rules.wish(tick, goal, schedule, self._margin_s)
        if kw >= 0 and stay.resting(tick.time_s):
            charger.forget_dwell()  # no current has flowed
            return 0.0
        if not charger.kw:
            self._trial_until_s = tick.time_s + _TRIAL_S * tick.sun_waiting
        in_vain = not firm and kw < charger.least_kw(charger.fewest) and tick.time_s < self._trial_until_s
        if kw >= 0 and ((goal.met and not kw) or (in_vain and not tick.sun_waiting)):
            return 0.0
        # A car that seems slow may just be using fewer phases, and would then slow down with the offer.
        if kw > 0 and (charger.wired == 1 or stay.drawing or stay.refusals):
            kw = min(kw, max(stay.worth_offering_kw(), charger.least_kw(charger.phases)))
        kw = charger.steady_kw(tick, kw, firm)
        return max(kw, -self.rules.dischargeable_kw(tick, goal))

    def carry_out(self, tick: "Tick", order: Order) -> "Values":
        return self.charger.setpoints(tick.time_s, order.kw)

    @property
    def planner(self) -> "CarPlanner":
        """Imported late, to keep a board's tick small."""
        if self._planner is None:
            from edge.core.assets.cars.planning import CarPlanner

            self._planner = CarPlanner(self.table, self.site, self.calendar, self._wired_shares)
            self._planner.cost_margin = self.cost_margin
        return self._planner

    def snapshot(self) -> "Snapshot":
        from edge.core.assets.cars.planning import Snapshot

        return Snapshot(self._serial, self.wishes.mode, self.goal, self.habits, self._known, self._margin_s)

    def model(self, outlook: "Outlook", snapshot: "Snapshot") -> "CarModel":
        return self.planner.model(outlook, snapshot)

    def schedule(self, outlook: "Outlook", model: "CarModel", solution: "Solution") -> "CarSchedule":
        return self.planner.schedule(outlook, model, solution)

    def command(self, key: str, value: "Any", time_s: int) -> None:
        if not _outside().change(self.wishes, key, value, time_s):
            super().command(key, value, time_s)
        self.time_s = time_s
        self._change()
        self._set_goal()

    def status(self) -> "Values":
        return _outside().status(self)

    def save(self) -> "Values":
        return _outside().save(self)

    def restore(self, saved: "Values") -> None:
        _outside().restore(self, saved)


def _outside() -> "Any":
    """Imported late, to keep a board's tick small."""
    from edge.core.assets.cars import outside

    return outside
