"""What all flexible loads share: switching, outages, and what to do when readings are lost."""

from edge.core.assets.asset import Asset, phase_shares
from edge.core.assets.loads.backup import Backup
from edge.core.assets.loads.reading import LoadReading
from edge.core.tick.state import Order, hands_off
from solvers.scalars import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Tick, Values
    from edge.site import Site
    from edge.site.loads import Load as LoadTable

NOISE_KW = 0.03
_HOLD_S = 900  # how long a load is held, without a meter or after an overload, before it is left to itself
_RESPONSE_S = 20  # after this, a load that draws far less than it may is believed
_SPELL_S, _RUNNING_S = 900, 60
_STANDBY_KW = 0.005
_CRITICAL_PRIORITY = 10


class Load(Asset):
    """A kind of load says what it wants in `wanted_kw`. It is off, or at `min_kw` or more."""

    reads = LoadReading

    def __init__(self, table: "LoadTable", site: "Site", calendar: "Calendar", min_kw: float) -> None:
        super().__init__(table.name)
        self.site, self.calendar, self.phases = site, calendar, phase_shares(table.phase)
        self.rated_kw, self.min_kw, self.dwell_s = table.power_kw, min_kw, table.dwell_minutes * 60
        self.critical, self.priority = table.critical, table.priority + _CRITICAL_PRIORITY * table.critical
        self.reason = ""
        self.ordered_kw, self.released = 0.0, False
        self.switched_s: int | None = None
        self._heard = self._silent = False
        self._let_go_s: int | None = None  # when it was released while running, which may have stopped it
        self._interrupted = False  # it was running when the last run ended
        self._asked_kw = self._owed_kwh = 0.0
        self._unmetered_s: int | None = None
        self._lagging_s: int | None = None
        self._overloaded_s: int | None = None

    def wanted_kw(self, tick: "Turn", schedule: "Any") -> float:
        """The mean power that it should have now, by its schedule or else its rule. Sets `reason`."""
        raise NotImplementedError

    def blind(self) -> bool:
        """Whether it lacks the readings to be steered."""
        return self._silent

    def observe(self, time_s: int, reading: LoadReading) -> bool:
        heard = reading.heard()
        self._heard, self._silent = self._heard or heard, self._heard and not heard
        self.measured_kw = reading.power_kw
        if self.measured_kw is None and reading.on is not None:
            self.measured_kw = (self.ordered_kw or self.rated_kw) if reading.on else 0.0
        self.kw = self.measured_kw
        if self.kw is None and not (reading.lost or self._silent or self.released):
            self.kw = self.ordered_kw
        if self._interrupted:  # a start releases every device
            self._interrupted, self.released = False, True
            self._let_go(time_s)
        lagging = self.measured_kw is not None and self.measured_kw < 0.7 * self.ordered_kw
        self._lagging_s = (self._lagging_s or time_s) if lagging else None
        return False

    def averaged(self, tick: "Tick") -> bool:
        """A backtest's row stands for many ticks, in which a switch would go on and off."""
        tick_s = tick.hours * 3600
        return tick_s > self.site.control.tick_seconds + 0.01 and tick_s > self.dwell_s - 0.01

    def dispatch(self, tick: "Turn") -> Order:
        self._unmetered_s = (self._unmetered_s or tick.time_s) if tick.estimate.load_kw is None else None
        if tick.policy == "paused":
            return self._release("paused")
        if self.released and self.min_kw and self.dwells(False) and _within(self._let_go_s, tick, self.dwell_s):
            return self._fail_safe(tick, "it may just have been stopped")
        if self.blind() or (self._unmetered_s and not _within(self._unmetered_s, tick, _HOLD_S)):
            on = self.ordered_kw > 0
            if not self.released and self.min_kw and self.dwells(on) and _within(self.switched_s, tick, self.dwell_s):
                self.reason = "keeping its least time, while readings are lost"
                return self._order(tick, self.ordered_kw, self.min_kw)
            return self._fail_safe(tick, "readings are lost")
        if self.released and self.min_kw and (self.measured_kw or 0.0) > self.min_kw / 2:
            self.ordered_kw, self.switched_s = self.min_kw, tick.time_s  # its own control has started it
        schedule = tick.plan.schedules.get(self.name) if tick.plan and not tick.estimate.islanded else None
        wanted_kw = clamp(self.wanted_kw(tick, schedule), 0.0, self.rated_kw)
        most_kw = self.rated_kw
        if tick.estimate.load_kw is None:
            most_kw, self.reason = self.ordered_kw, "holding back while the meter is lost"
        elif tick.estimate.islanded and not self.critical:
            most_kw = max(self.spare_kw(tick), 0.0)
            if wanted_kw > most_kw:
                self.reason = "waiting for spare solar while the grid is down"
        if self.averaged(tick):
            return self._order(tick, min(wanted_kw, most_kw), 0.0)
        kw = min(self._switched_kw(tick, wanted_kw), most_kw)
        return self._order(tick, kw if kw >= self.min_kw else 0.0, self.min_kw)

    def spare_kw(self, tick: "Turn") -> float:
        """In an island. A switch starts only on enough for a whole spell, and then runs until that is gone."""
        running = bool(self.min_kw and self.ordered_kw) and not self.averaged(tick)
        return Backup(tick).spare_kw((_RUNNING_S if running else self.spell_s()) / 3600, running)

    def spell_s(self) -> float:
        return max(self.dwell_s, _SPELL_S)

    def _switched_kw(self, tick: "Turn", wanted_kw: float) -> float:
        """Below `min_kw`, it goes on and off so that its mean is what is wanted."""
        on, swing_kwh = self.ordered_kw > 0, self.min_kw * self.dwell_s / 7200
        if 0 < wanted_kw < self.min_kw:
            self._owed_kwh = clamp(self._owed_kwh + (wanted_kw - self.ordered_kw) * tick.hours, -swing_kwh, swing_kwh)
            wanted = self._owed_kwh > -swing_kwh if on else self._owed_kwh >= swing_kwh
        else:
            self._owed_kwh, wanted = 0.0, wanted_kw > 0
        if self.min_kw and wanted != on and _within(self.switched_s, tick, self.dwell_s) and self.dwells(on):
            wanted = on
        return max(wanted_kw, self.min_kw) if wanted else 0.0

    def dwells(self, on: bool) -> bool:
        """Whether it must stay in that state for its dwell time."""
        return True

    def _order(self, tick: "Turn", kw: float, min_kw: float) -> Order:
        """The guard and the batteries are told what it will really draw. They can then only leave it, or stop it."""
        self._asked_kw, measured_kw = kw, self.measured_kw
        if kw and self.ordered_kw and measured_kw is not None and not self.averaged(tick):
            resting = self._lagging_s and not _within(self._lagging_s, tick, _RESPONSE_S)
            if resting or (self.min_kw == self.rated_kw and measured_kw > kw):
                kw = min_kw = max(measured_kw, _STANDBY_KW)
        order = Order(self, kw, 0.0, kw)
        order.min_on_kw, order.priority = min_kw, self.priority
        return order

    def _fail_safe(self, tick: "Turn", cause: str) -> Order:
        """Its own control is safest for its owner, unless the grid cannot take it."""
        grid = self.site.grid
        usual_kw = min(grid.import_limit_kw, (grid.fuse_a or 1e9) * grid.voltage_v * grid.phases / 1000)
        if tick.estimate.load_kw is not None and tick.room_kw(self.phases) < (self.measured_kw or 0.0):
            self._overloaded_s = tick.time_s
        if tick.limits.import_kw < usual_kw - 1e-6 or _within(self._overloaded_s, tick, _HOLD_S):
            self.reason = "off: " + cause + " and the grid is limited"
            return self._order(tick, 0.0, 0.0)
        return self._release(cause)

    def _release(self, cause: str) -> Order:
        self.reason = "under its own control: " + cause
        return hands_off(self)

    def _let_go(self, time_s: int) -> None:
        if self.ordered_kw:
            self.ordered_kw, self.switched_s, self._let_go_s = 0.0, time_s, time_s

    def carry_out(self, tick: "Tick", order: Order) -> "Values | None":
        self.released = order.released
        if order.released:
            self._let_go(tick.time_s)
            return None
        shed = order.kw < order.most_kw - 1e-9
        kw = order.kw if shed else self._asked_kw
        if shed:
            self.reason = "held back: " + (
                "the grid is down" if tick.estimate.islanded else "the grid limit is reached"
            )
        if (kw > 0) != (self.ordered_kw > 0):
            self.switched_s = tick.time_s
        self.ordered_kw = kw
        return {"on": kw > 0, "power_kw": kw}

    def status(self) -> "Values":
        return {"kw": self.measured_kw, "on": None if self.released else self.ordered_kw > 0, "reason": self.reason}

    def save(self) -> "Values":
        return {"on": self.ordered_kw > 0, "switched_s": self.switched_s if self.min_kw else None}

    def mark(self) -> object:
        return self.switched_s if self.min_kw and self.dwell_s else None

    def restore(self, saved: "Values") -> None:
        self.ordered_kw, self.switched_s = self.min_kw * saved["on"], saved["switched_s"]
        self._interrupted = self.ordered_kw > 0


def _within(since_s: "int | None", tick: "Tick", span_s: float) -> bool:
    """A time that lies ahead was taken from a wrong clock, and holds nothing up."""
    return since_s is not None and 0 <= tick.time_s - since_s < span_s
