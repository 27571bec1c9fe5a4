"""A charger's part of a plan, and the reason in an owner's words."""

from edge.core.assets.asset import Schedule
from edge.core.assets.cars.goal import SHORT_KWH

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.plan.handover import Plan
    from solvers.arrays import Array

NOISE_KW = 0.03


class CarSchedule(Schedule):
    def __init__(self, name: str, kw: "Array", serial: int) -> None:
        super().__init__(kw)
        self.name, self.serial = name, serial  # of the visit and wishes that it was made for
        self.present = kw * 0.0  # the share of each slot in which a known car may charge
        self.due_s: int | None = None  # of the car that is here; None is flat out
        self.promised = False  # `due_s` was given, not chosen from habits
        self.miss_chance: float | None = None
        self.leaves_s: int | None = None  # a guess, for a car that vies with others and has been promised no time
        self.crowded: Array = None  # for such a car, 1 in the slots in which the site is at its import limit
        self.known_ends_s: list[int] = []  # of the visits to come
        self.short_kwh = 0.0
        self.storage_may_serve = False
        self.price_radius: float | None = None
        self._warnings: list[tuple[int, float]] = []
        self._worth: float | None = None

    def solved(self, kw: "Array", shorts_kwh: "list[float]", price_radius: "float | None") -> "CarSchedule":
        """A copy with the answer, which has a shortfall for the car that is here and for each that is to come."""
        other = CarSchedule(self.name, kw, self.serial)
        other.present, other.due_s, other.promised = self.present, self.due_s, self.promised
        other.miss_chance, other.price_radius, other.leaves_s = self.miss_chance, price_radius, self.leaves_s
        other.storage_may_serve, other.stands = self.storage_may_serve, self.stands
        coming = len(shorts_kwh) - len(self.known_ends_s)
        other._warnings = list(zip(self.known_ends_s, shorts_kwh[coming:]))
        if self.due_s is not None:
            other.short_kwh = shorts_kwh[0] if shorts_kwh[0] > SHORT_KWH else 0.0
            other._warnings.insert(0, (self.due_s, other.short_kwh * self.promised))
        return other

    def worth(self, plan: "Plan") -> float:
        """The price of the dearest kWh that is planned: what a kWh taken in its place saves."""
        if self._worth is None:
            last = plan.horizon.slot_at((self.due_s or plan.horizon.edges_s[-1]) - 1)
            slots = [slot for slot, kw in enumerate(self.kw[: last + 1].tolist()) if kw > 10 * NOISE_KW] or [last]
            self._worth = float(max((plan.buy if plan.grid_kw[s] > NOISE_KW else plan.sell)[s] for s in slots))
        return self._worth

    def reason(self, plan: "Plan", slot: int) -> str:
        parts = [self._doing(plan, slot)]
        ahead = [warning for warning in self._warnings if warning[0] > plan.horizon.edges_s[slot]]
        if self.present[slot] and ahead and ahead[0][1] > SHORT_KWH:
            parts.append(f"will be {ahead[0][1]:.1f} kWh short at {plan.calendar.clock(ahead[0][0])}")
        words = self.name + " " + " and ".join(parts) if parts[0] else ""
        if self.price_radius is not None and slot == 0:
            words += "; " * bool(words) + f"within budget if prices are off by up to {self.price_radius * 100:.1f}%"
        return words

    def _doing(self, plan: "Plan", slot: int) -> str:
        if not self.present[slot]:
            return "is expected to charge" if self.kw[slot] > 10 * NOISE_KW else ""
        if self.kw[slot] < -NOISE_KW:
            return f"sells at {plan.sell[slot]:.2f}" if plan.grid_kw[slot] < -NOISE_KW else "supplies the house"
        if self.kw[slot] > NOISE_KW:
            buying = plan.grid_kw[slot] > NOISE_KW
            return f"charges at {plan.buy[slot]:.2f}" if buying else "charges on the site's own power"
        for later in range(slot + 1, plan.horizon.size):
            if not self.present[later]:
                break
            if self.kw[later] > NOISE_KW:
                return f"waits until {plan.calendar.clock(plan.horizon.edges_s[later])}"
        return "rests"
