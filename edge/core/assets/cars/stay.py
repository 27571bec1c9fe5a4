"""One connection of a car: what it has taken, what it says, and how it answers to what it is offered."""

from edge.core.tick.readings import AssetReading
from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.cars.planning import Known

_DRAWING_KW = 0.2
_DRAWING_A = 4.0
_SETTLING_S = 120  # a car may take this long to follow an offer
_PAUSES_S = (30, 300, 3600)  # between offers to a car that takes nothing; the break itself wakes many
_HEADROOM_KW = 0.7  # offered above what a slow car takes, so that it can show that it wants more
_LONGEST_GAP_S = 3600


class CarReading(AssetReading):
    ev_kw: "float | None" = None
    plugged: "bool | None" = None
    charging: "bool | None" = None
    ev_soc: "float | None" = None
    ev_l1_a: "float | None" = None
    ev_l2_a: "float | None" = None
    ev_l3_a: "float | None" = None
    # No charger says these. They come from a charging log, in a backtest by rows.
    wanted_kwh: "float | None" = None
    arrival_s: "int | None" = None
    departure_s: "int | None" = None
    left_s: "int | None" = None  # of the last car
    visits: "Known | None" = None  # all that are to come, for perfect foresight


class Stay:
    def __init__(self, arrival_s: int) -> None:
        self.arrival_s = self.seen_s = arrival_s
        self.told_arrival_s: int | None = None  # within its first tick, where that is long
        self.delivered_kwh = 0.0
        self.wanted_kwh: float | None = None  # still, where the car says
        self.asked_kwh: float | None = None  # on arrival
        self.gambled = False  # on when it would leave
        self.drawing: tuple[bool, ...] | None = None  # on each phase, where the charger measures that
        self.soc: float | None = None
        self.departure_s: int | None = None  # where it is stated
        self.accepts_kw = INFINITY
        self.lost_s = self._fastest_kw = 0.0  # the time that its tapering has cost
        self.refusals = 0  # offers in a row that it left untouched
        self._followed_s = self._resting_until_s = arrival_s

    @property
    def finished(self) -> bool:
        """It is full, or has a limit or a timer of its own."""
        return self.refusals >= len(_PAUSES_S)

    def observe(self, time_s: int, reading: CarReading, measured_kw: float, offered_kw: float) -> bool:
        """True if the plan is out of date."""
        before = (self.departure_s, self.finished, self.soc is None, self.wanted_kwh is None)
        if self.seen_s < (self.told_arrival_s or 0):
            offered_kw = measured_kw  # it was here for only a part of the tick
        seconds, self.seen_s = min(max(time_s - self.seen_s, 0), _LONGEST_GAP_S), time_s
        self.delivered_kwh += measured_kw * seconds / 3600
        self.soc, self.departure_s = reading.ev_soc, reading.departure_s
        self.wanted_kwh = reading.wanted_kwh
        currents_a = (reading.ev_l1_a, reading.ev_l2_a, reading.ev_l3_a)
        if None not in currents_a and any(abs(current_a or 0.0) > _DRAWING_A for current_a in currents_a):
            self.drawing = tuple(abs(current_a or 0.0) > _DRAWING_A / 2 for current_a in currents_a)
        slowed = self._watch(time_s, seconds, measured_kw, offered_kw)
        return slowed or before != (self.departure_s, self.finished, self.soc is None, self.wanted_kwh is None)

    def _watch(self, time_s: int, seconds: int, measured_kw: float, offered_kw: float) -> bool:
        """True if the car has just turned out to be slower than was thought."""
        if measured_kw > _DRAWING_KW:
            self.refusals, self._fastest_kw = 0, max(self._fastest_kw, measured_kw)
        if measured_kw > self.accepts_kw + _HEADROOM_KW * 0.7:
            self.accepts_kw = INFINITY
        lagging = offered_kw > _DRAWING_KW and measured_kw < max(offered_kw * 0.9 - _HEADROOM_KW, _DRAWING_KW)
        if measured_kw > _DRAWING_KW and self.accepts_kw < INFINITY:
            self.lost_s += seconds * max(1.0 - measured_kw / self._fastest_kw, 0.0)
        if not lagging or self.wanted_kwh == 0 or time_s < self._followed_s:
            self._followed_s = time_s
        if time_s - self._followed_s < _SETTLING_S:
            return False
        self._followed_s = time_s
        if measured_kw > _DRAWING_KW:
            self.accepts_kw = measured_kw
            return True
        self._resting_until_s = time_s + _PAUSES_S[min(self.refusals, len(_PAUSES_S) - 1)]
        self.refusals += 1
        return False

    def resting(self, time_s: int) -> bool:
        return 0 < self._resting_until_s - time_s <= _PAUSES_S[-1]

    def worth_offering_kw(self) -> float:
        """Power that a car will not take is better given to others."""
        return _DRAWING_KW if self.refusals else self.accepts_kw + _HEADROOM_KW
