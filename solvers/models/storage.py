"""What a battery can do, apart from its state."""

import math

from solvers.arrays import lookup, np, running_sum

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array, Values

_LEAST_TAPER = 0.02  # of the rating: a curve that ends at nothing would never fill the battery


class Storage:
    """The numbers that describe a battery."""

    def __init__(
        self,
        low_kwh: float,
        high_kwh: float,
        charge_kw: float,
        discharge_kw: float,
        charge_efficiency: float = 1.0,
        discharge_efficiency: float = 1.0,
        wear_per_kwh: float = 0.0,
        kept_per_hour: float = 1.0,
        grid_charging: bool = True,
        grid_discharging: bool = True,
    ) -> None:
        self.low_kwh, self.high_kwh = low_kwh, high_kwh
        self.charge_kw, self.discharge_kw = charge_kw, discharge_kw
        self.charge_efficiency, self.discharge_efficiency = charge_efficiency, discharge_efficiency
        self.wear_per_kwh, self.kept_per_hour = wear_per_kwh, kept_per_hour
        self.grid_charging, self.grid_discharging = grid_charging, grid_discharging
        self.running_kw = 0.0  # taken from the stored energy while it charges or discharges
        self.ac_kw: float | None = None  # the rating that it shares with PV on a hybrid inverter
        self.taper: Taper | None = None

    def gain_kwh(self, power_kw: "Values", hours: "Values") -> "Values":
        """The stored energy that an AC power adds, before the running draw."""
        return np.minimum(power_kw * self.charge_efficiency, power_kw / self.discharge_efficiency) * hours

    def power_kw(self, gain_kwh: "Values", hours: "Values") -> "Values":
        """The AC power that adds `gain_kwh`."""
        return np.maximum(gain_kwh / self.charge_efficiency, gain_kwh * self.discharge_efficiency) / hours

    def follow_curve(self, most_kw: "list[float]") -> None:
        """`most_kw` is the charge curve in the middle of each of some equal cells between the limits."""
        cells_kw = [min(max(kw, _LEAST_TAPER * self.charge_kw), self.charge_kw) for kw in most_kw]
        self.charge_kw = max(cells_kw)
        if min(cells_kw) < 0.99 * self.charge_kw and self.high_kwh > self.low_kwh + 1e-3:
            self.taper = Taper(self, np.array(cells_kw))

    def power_range_kw(self, surplus_kw: "Array", sun_kw: "Array | None") -> "tuple[Values, Values]":
        """The least and the most power beside a surplus, with `sun_kw` on the same inverter."""
        least_kw, most_kw, own_kw = -self.discharge_kw, self.charge_kw, np.maximum(surplus_kw, 0.0)
        if self.ac_kw and sun_kw is not None:
            least_kw = np.maximum(np.minimum(sun_kw - self.ac_kw, 0.0), least_kw)
            most_kw, own_kw = np.minimum(sun_kw + self.ac_kw, most_kw), np.maximum(own_kw, sun_kw - self.ac_kw)
        return (
            least_kw if self.grid_discharging else np.maximum(np.minimum(surplus_kw, 0.0), least_kw),
            most_kw if self.grid_charging else np.minimum(own_kw, most_kw),
        )


class Taper:
    """A charge curve, as the time that each level takes to reach, and as a straight line for convex plans.

    The line falls by `kw_per_kwh` to `last_kw` at the top, and fills the battery in the same time as the curve.
    """

    def __init__(self, storage: Storage, cells_kw: "Array") -> None:
        span_kwh, first_kw = storage.high_kwh - storage.low_kwh, storage.charge_kw
        cells_h = span_kwh / len(cells_kw) / cells_kw
        self.last_kw = float(np.min(cells_kw))
        longer_h = float(np.sum(cells_h)) - span_kwh / first_kw
        self.kw_per_kwh = (math.log(first_kw / self.last_kw) - 1 + self.last_kw / first_kw) / longer_h
        # The ends run on, so that a level beyond a limit needs no case of its own.
        far_kwh = 100 * span_kwh
        inner_kwh = np.linspace(storage.low_kwh, storage.high_kwh, len(cells_kw) + 1)
        self._levels_kwh = np.concatenate((inner_kwh[:1] - far_kwh, inner_kwh, inner_kwh[-1:] + far_kwh))
        steps_h = np.concatenate((np.array([0.0, far_kwh / first_kw]), cells_h, np.array([far_kwh / self.last_kw])))
        self._times_h = (running_sum(steps_h) - far_kwh / first_kw) / storage.charge_efficiency

    def reach_kwh(self, levels_kwh: "Array", hours: float) -> "Array":
        """The level after charging as fast as the cells allow."""
        return lookup(lookup(levels_kwh, self._levels_kwh, self._times_h) + hours, self._times_h, self._levels_kwh)
