"""The planner's side of a charger: from what is known of its visits to a model, and from the answer to a schedule."""

from edge.core.assets.cars import deadline
from edge.core.assets.cars.arrivals import expected_visit
from edge.core.assets.cars.departures import Departures
from edge.core.assets.cars.schedule import CarSchedule
from edge.core.bill.planning import peak_price
from solvers.arrays import clip, np
from solvers.igdt import PriceBudget
from solvers.models.car import CarModel, Visit
from solvers.models.model import COMFORT_PENALTY, RESERVE_PENALTY, TARGET_PENALTY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import TypeAlias

    from edge.core.assets.cars.goal import Goal
    from edge.core.assets.cars.habits import Habits
    from edge.core.bill.calendar import Calendar
    from edge.core.plan.handover import Outlook
    from edge.site import Site
    from edge.site.cars import Ev
    from solvers.arrays import Array
    from solvers.qp import Solution

    Known: TypeAlias = "Sequence[tuple[int, int, float]]"  # arrival, departure and energy

_DAY_S = 86400
_KEPT_RADII = 2000
_FULL = 0.99  # of the import limit
_LATE_SHARE = 0.15  # of a shortfall's price, for energy that comes after a chosen deadline
_GONE = 0.8
_SMALL_KWH = 10.0
_RECENT_VISITS = 40


def _brief_stay_s(habits: "Habits") -> int:
    """Nine in ten of the recent visits were longer."""
    stays_s = sorted(record[1] - record[0] for record in habits.records[-_RECENT_VISITS:])
    return stays_s[len(stays_s) // 10]


class Snapshot:
    def __init__(
        self, serial: int, mode: str, goal: "Goal | None", habits: "Habits", known: "Known | None", margin_s: int
    ) -> None:
        self.serial, self.mode, self.goal, self.habits, self.known = serial, mode, goal, habits, known
        self.margin_s = margin_s  # by which a charge should end early


class CarPlanner:
    def __init__(self, table: "Ev", site: "Site", calendar: "Calendar", phases: "tuple[float, ...]") -> None:
        self.table, self.phases, self.departures = table, phases, Departures(calendar, table.charge_kw)
        levels = sorted({other.priority for other in site.ev})
        self.penalty = TARGET_PENALTY + levels.index(table.priority) / len(levels) * (RESERVE_PENALTY - TARGET_PENALTY)
        self.tilt = (RESERVE_PENALTY / TARGET_PENALTY - 1) / len(levels) / 4  # less than a step of priority
        self.peak_price = peak_price(site.tariff)
        self.competes = len(site.ev) > 1 and table.kind == "continuous"
        self.curtailable = bool(site.pv and site.pv.curtailable)
        self.cost_margin: float | None = None  # of the whole plan, for the one charger that carries it
        self.radii: list[float] = []  # of recent plans

    def model(self, outlook: "Outlook", snapshot: Snapshot) -> CarModel:
        table, goal, visits = self.table, snapshot.goal, []
        notes = CarSchedule(table.name, np.zeros(outlook.horizon.size), snapshot.serial)
        notes.storage_may_serve, free_s = table.from_battery, outlook.time_s
        if goal and goal.mode != "off" and not goal.finished:
            visit, free_s = self._present_visit(outlook, snapshot, goal, notes)
            visits.append(visit)
            notes.present = outlook.horizon.overlap(outlook.time_s, free_s)
        if snapshot.mode != "off" and snapshot.known is not None:
            visits += self._known_visits(outlook, snapshot, snapshot.known, notes)
        elif snapshot.mode != "off" and not outlook.islanded:
            visits += self._expected_visits(outlook, snapshot, free_s)
        notes.stands = not any(visit.certain for visit in visits)
        model = self._model_of(visits)
        model.phases, model.storage_may_serve, model.notes = self.phases, table.from_battery, notes
        if self.cost_margin is not None:
            model.budget = PriceBudget(self.cost_margin, outlook.future.buy, outlook.future.sell)
        return model

    def _model_of(self, visits: "list[Visit]") -> CarModel:
        """The rarer kinds are imported late, to spare a small board's memory."""
        table = self.table
        if table.kind == "continuous":
            return CarModel(table.name, table.charge_kw, visits)
        if table.kind == "bidirectional":
            from solvers.models.car_bidirectional import BidirectionalModel

            out_kw = table.charge_kw if table.discharge_kw is None else table.discharge_kw
            to_grid = table.discharge_to == "grid"
            return BidirectionalModel(
                table.name, table.charge_kw, visits, out_kw, table.efficiency, table.wear_per_kwh, to_grid
            )
        from solvers.models.car_switched import SwitchedModel

        model = SwitchedModel(table.name, table.charge_kw, visits, unbroken=table.kind == "block")
        model.curtailable, model.peak_price = self.curtailable, self.peak_price
        return model

    def _present_visit(
        self, outlook: "Outlook", snapshot: Snapshot, goal: "Goal", notes: CarSchedule
    ) -> "tuple[Visit, int]":
        """The car that is here, and until when it is planned for. It goes flat out unless `notes` gets a `due_s`."""
        now_s, horizon, habits = outlook.time_s, outlook.horizon, snapshot.habits
        end_s = soonest_s = now_s + int(max(goal.need_kwh, 0.0) / goal.rate_kw * 3600) + 1
        late_shares = None
        if goal.mode == "solar":
            end_s = goal.due_s if goal.due_s and goal.due_s > now_s else now_s + _DAY_S
        elif goal.hurried(now_s):
            pass
        elif goal.due_s is not None and not goal.doubted:
            end_s = notes.due_s = min(max(goal.due_s - snapshot.margin_s, soonest_s), goal.due_s)
            notes.promised = True
        elif len(habits.records) >= deadline.FEWEST_VISITS and self.table.miss_risk:
            self.departures.learn(habits.records)
            chances = self.departures.chances(horizon, goal.arrival_s, goal.asked_kwh)
            chosen_s = horizon.edges_s[self._last_slot(outlook, goal, habits, chances) + 1]
            end_s = max(min(chosen_s, goal.due_s or chosen_s) - snapshot.margin_s, soonest_s)
            notes.due_s = end_s if end_s > soonest_s else None
            notes.miss_chance = float(chances[horizon.slot_at(end_s - 2)])
            if self.competes and not goal.met:
                notes.leaves_s = goal.due_s or goal.arrival_s + _brief_stay_s(habits)
                # Where there is too little for all, the car that is likeliest to stay should be the one to wait.
                late_shares = (_LATE_SHARE + (1 - _LATE_SHARE) * chances) * (horizon.overlap(now_s, end_s - 1) <= 0)
                notes.due_s, end_s = end_s, max(end_s, horizon.edges_s[int(np.sum(chances < _GONE))])
        visit = self._visit(outlook, goal.mode, now_s, end_s, goal.need_kwh, goal.rate_kw)
        if self.competes and goal.asked_kwh:  # or a shortfall would be spread, and leave every car a little short
            visit.short_price *= 1 + self.tilt * _SMALL_KWH / (_SMALL_KWH + goal.asked_kwh)
        if late_shares is not None:
            visit.late_prices = late_shares * (horizon.overlap(now_s, end_s) > 0) * visit.short_price
        if goal.stored_kwh is not None and goal.mode == "smart":
            self._describe_battery(visit, goal.stored_kwh, goal.room_kwh)
        return visit, end_s

    def _last_slot(self, outlook: "Outlook", goal: "Goal", habits: "Habits", chances: "Array") -> int:
        risk = self.table.miss_risk
        slot = -1 if goal.met else deadline.cheapest_slot(outlook, goal, habits, chances, risk, self.peak_price)
        return max(slot, deadline.safe_slot(chances, habits, risk)) if self.table.kind == "bidirectional" else slot

    def _known_visits(
        self, outlook: "Outlook", snapshot: Snapshot, known: "Known", notes: CarSchedule
    ) -> "list[Visit]":
        table, now_s = self.table, outlook.time_s
        visits: list[Visit] = []
        for arrival_s, departure_s, energy_kwh in known:
            if departure_s <= now_s or (snapshot.goal and arrival_s <= now_s):
                continue
            if arrival_s >= outlook.horizon.edges_s[-1]:
                break
            need_kwh = energy_kwh if table.target_kwh is None else min(energy_kwh, table.target_kwh)
            start_s = max(arrival_s, now_s)
            if snapshot.mode == "now":
                departure_s = min(departure_s, start_s + int(need_kwh / table.charge_kw * 3600) + 1)
            visit = self._visit(outlook, snapshot.mode, start_s, departure_s, need_kwh, table.charge_kw)
            if table.capacity_kwh and snapshot.mode == "smart":
                target_kwh = table.capacity_kwh * (table.target_soc or 1.0)
                self._describe_battery(visit, max(target_kwh - energy_kwh * table.efficiency, 0.0), energy_kwh)
            notes.present = notes.present + outlook.horizon.overlap(start_s, departure_s) * (
                start_s > now_s or not snapshot.goal
            )
            notes.known_ends_s.append(departure_s)
            visits.append(visit)
        return visits

    def _expected_visits(self, outlook: "Outlook", snapshot: Snapshot, after_s: int) -> "list[Visit]":
        most_kw, energy_kwh = expected_visit(outlook.horizon, snapshot.habits.records, after_s, self.table.charge_kw)
        if snapshot.mode == "solar":
            most_kw = clip(-outlook.net_kw, 0.0, most_kw)
        # A car that may come gives way to any that has.
        visit = Visit(most_kw, energy_kwh, COMFORT_PENALTY * outlook.price_scale)
        visit.certain, visit.full_kwh = False, energy_kwh * self.table.efficiency
        return [visit] if energy_kwh else []

    def _visit(self, outlook: "Outlook", mode: str, start_s: int, end_s: int, need_kwh: float, rate_kw: float) -> Visit:
        horizon, buy = outlook.horizon, outlook.future.buy
        most_kw = horizon.overlap(start_s, end_s) * rate_kw
        if mode == "solar":
            most_kw = clip(-outlook.net_kw, 0.0, most_kw)
        # A driver is never left short to save on a demand charge.
        short_price = self.penalty * outlook.price_scale + self.peak_price / max((end_s - start_s) / 3600, 0.25)
        visit = Visit(most_kw, need_kwh if self.table.kind == "bidirectional" else max(need_kwh, 0.0), short_price)
        visit.full_kwh = max(need_kwh, 0.0) * self.table.efficiency
        if end_s > horizon.edges_s[-1]:
            visit.later_kwh = (end_s - horizon.edges_s[-1]) / 3600 * rate_kw
            visit.later_price = 0.8 * float(np.min(buy)) + 0.2 * float(np.mean(buy))
        return visit

    def _describe_battery(self, visit: Visit, stored_kwh: float, room_kwh: float) -> None:
        """Only a car whose charge is known may give any of it back."""
        table = self.table
        visit.stored_kwh, visit.full_kwh = stored_kwh, stored_kwh + room_kwh * table.efficiency
        visit.floor_kwh, visit.may_give = min(table.min_soc * (table.capacity_kwh or 0.0), visit.full_kwh), True

    def schedule(self, outlook: "Outlook", model: CarModel, solution: "Solution") -> CarSchedule:
        shorts_kwh = [model.short_kwh(solution, number) for number, visit in enumerate(model.visits) if visit.certain]
        radius = model.budget.radius(solution) if model.budget and model.budget.budget is not None else None
        if radius is not None:
            self.radii = self.radii[1 - _KEPT_RADII :] + [radius]
        schedule = model.notes.solved(model.power_kw(solution), shorts_kwh, radius)
        if schedule.leaves_s is not None:
            schedule.crowded = (solution[model.balance.grid[0][0]] > outlook.import_limit_kw * _FULL) * 1.0
        return schedule
