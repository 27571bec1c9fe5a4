"""What the car that is plugged in still needs, and by when. It is made anew each tick and never changed."""

from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.cars.habits import Habits
    from edge.core.assets.cars.stay import Stay
    from edge.core.assets.cars.wishes import Wishes

MET_KWH = 0.002
SHORT_KWH = 0.1


class Goal:
    def __init__(self, stay: "Stay", wishes: "Wishes", habits: "Habits", due_s: "int | None") -> None:
        table = wishes.table
        self.arrival_s, self.asked_kwh, self.mode = stay.arrival_s, stay.asked_kwh, wishes.mode
        self.due_s = due_s  # None where no departure is given
        self.doubted = due_s is not None and due_s == stay.departure_s and habits.broken > table.miss_risk
        self.rated_kw, self.rate_kw = table.charge_kw, min(table.charge_kw, stay.accepts_kw)
        self.delivered_kwh, self.finished = stay.delivered_kwh, stay.finished
        self.started = table.kind == "block" and stay.delivered_kwh > MET_KWH
        capacity_kwh = table.capacity_kwh or 0.0
        self.stored_kwh = stay.soc * capacity_kwh if stay.soc is not None and capacity_kwh else None

        # Energy is counted at the plug.
        self.room_kwh = INFINITY if stay.wanted_kwh is None else stay.wanted_kwh
        target_kwh = INFINITY if wishes.target_kwh is None else wishes.target_kwh - stay.delivered_kwh
        if self.stored_kwh is not None:
            self.room_kwh = min(self.room_kwh, (capacity_kwh - self.stored_kwh) / table.efficiency)
            if wishes.target_soc is not None:
                target_kwh = (wishes.target_soc * capacity_kwh - self.stored_kwh) / table.efficiency
        self.need_kwh = min(self.room_kwh, target_kwh)
        self.guessed = self.need_kwh == INFINITY  # then it charges until the car itself stops
        if self.guessed:
            most_kwh = capacity_kwh * (wishes.target_soc or 1.0) / table.efficiency
            self.need_kwh = habits.further_kwh(stay.delivered_kwh, most_kwh or INFINITY)

    @property
    def met(self) -> bool:
        return self.need_kwh < MET_KWH

    def hurried(self, time_s: int) -> bool:
        """Whether it is to charge flat out, whatever the price."""
        overdue = self.due_s is not None and self.due_s <= time_s
        return self.mode == "now" or (self.mode == "smart" and (overdue or self.started))
