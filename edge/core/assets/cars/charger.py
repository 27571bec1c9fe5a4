"""What a real charger can do: off or at least 6 A, on one phase or three, and no flapping."""

from edge.core.assets.asset import phase_shares
from solvers.scalars import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Order, Tick, Values
    from edge.site import Site
    from edge.site.cars import Ev

LEAST_A = 6.0
_MOST_ON_ONE_PHASE_KW = 7.7
_AVERAGING_S = 300  # a tick this long is an average, within which the charger may be on for a part
_STEADY_S = 60  # for how long the sun must suffice before it starts a charge
_LONG_AGO_S = 86400


def averages(tick: "Tick") -> bool:
    return tick.hours * 3600 > _AVERAGING_S - 1


class Charger:
    def __init__(self, table: "Ev", site: "Site") -> None:
        grid = site.grid
        self.table, self.kw_per_a = table, grid.voltage_v / 1000
        devices = [device for device in site.device if table.name in device.binds or not device.binds]
        self.safe_a = min(device.safe_current_a for device in devices) if devices else LEAST_A
        three = grid.phases == 3 and (table.phase_switching or table.charge_kw > _MOST_ON_ONE_PHASE_KW)
        self.wired = self.phases = table.phases or (3 if three else 2 if grid.phases == 2 else 1)  # both legs
        # A current meant for one phase would draw three times the power from a device that cannot switch.
        able = not devices or any(device.phase_switching for device in devices)
        self.switches = table.phase_switching and self.wired == 3 and able
        self.fewest = 1 if self.switches else self.wired
        self._drawing: tuple[bool, ...] | None = None
        self.dwell_s = table.dwell_minutes * 60
        self.kw = 0.0  # as last ordered
        self.switched_s = self._phased_s = self._agreed_s = -_LONG_AGO_S

    def shares(self, phases: int) -> "tuple[float, ...]":
        if self._drawing:  # counted from the site's phase that the charger's first is wired to
            return tuple(self._drawing[(phase + 1 - self.table.phase) % 3] / phases for phase in range(3))
        return phase_shares(self.table.phase if phases == 1 else None)

    def fit(self, drawing: "tuple[bool, ...] | None") -> None:
        """A car may use fewer phases than the charger has. None is for a car of which that is not known yet."""
        fewer = drawing is not None and self.wired == 3 and not self.switches and not all(drawing)
        self._drawing = drawing if fewer else None
        if not self.switches:
            self.fewest = self.phases = sum(self._drawing) if self._drawing else self.wired

    def most_kw(self, phases: int) -> float:
        return self.table.charge_kw * phases / self.wired

    def least_kw(self, phases: int) -> float:
        most_kw = self.most_kw(phases)
        if self.table.kind in ("on_off", "block"):
            return most_kw
        return clamp(LEAST_A * self.kw_per_a * phases, self.table.min_kw, most_kw)

    def safe_kw(self) -> float:
        """For when the meter or the charger is not heard. It never raises the power."""
        return clamp(self.kw, 0.0, self.safe_a * self.kw_per_a * self.phases)

    def forget_dwell(self) -> None:
        """A driver who plugs in or gives a command should not wait."""
        self.switched_s = self._phased_s = -_LONG_AGO_S

    def steady_kw(self, tick: "Turn", wanted_kw: float, firm: bool) -> float:
        """The power nearest to `wanted_kw` that the dwell times allow. A `firm` wish is rounded up and waits less."""
        if averages(tick):
            return wanted_kw
        time_s, on = tick.time_s, self.kw != 0
        wants_on = wanted_kw != 0 if firm else abs(wanted_kw) >= self.least_kw(self.fewest)
        if wants_on == on or not 0 <= time_s - self._agreed_s < _LONG_AGO_S:
            self._agreed_s = time_s
        patience_s = 0 if firm else self.dwell_s if on else min(_STEADY_S, self.dwell_s)
        if time_s - self._agreed_s >= patience_s and abs(time_s - self.switched_s) >= self.dwell_s:
            on = wants_on
        if not on:
            return 0.0
        if self.switches:
            self._choose_phases(tick, wanted_kw)
        if wanted_kw < 0 or (self.kw < 0 and not wants_on):
            return min(wanted_kw, -self.least_kw(self.phases))
        return clamp(wanted_kw, self.least_kw(self.phases), self.most_kw(self.phases))

    def _choose_phases(self, tick: "Turn", wanted_kw: float) -> None:
        """Where the guard would stop it on three phases, it goes to one at once."""
        time_s, room_kw = tick.time_s, tick.room_kw(self.shares(3))
        threshold_kw = self.least_kw(3) * (1.0 if self.phases == 3 or not self.kw else 1.1)
        phases = 3 if min(wanted_kw, room_kw) >= threshold_kw else 1
        if phases == self.phases:
            self._phased_s = time_s
        elif not self.kw or room_kw < self.least_kw(3) or abs(time_s - self._phased_s) >= self.dwell_s:
            self.phases, self._phased_s = phases, time_s

    def describe(self, tick: "Tick", order: "Order") -> None:
        """Tell the guard how this charger can be moved."""
        order.phases = self.shares(self.phases)
        if not averages(tick):
            order.min_on_kw = self.least_kw(self.phases)
        elif self.table.kind in ("on_off", "block"):
            order.min_on_kw = order.kw

    def setpoints(self, time_s: int, kw: float) -> "Values":
        if (kw != 0) != (self.kw != 0):
            self.switched_s = self._agreed_s = time_s
        self.kw = kw
        current_a = max(kw, 0.0) / (self.kw_per_a * self.phases)
        setpoints: Values = {"ev_kw": kw, "ev_current_a": round(current_a, 6)}
        if self.switches:
            setpoints["ev_phases"] = self.phases
        return setpoints
