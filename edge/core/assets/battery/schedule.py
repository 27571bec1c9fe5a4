"""A battery's part of a plan: its band in each slot, and the reason in an owner's words."""

from edge.core.assets.asset import Schedule
from edge.core.assets.battery.allowance import Allowance
from edge.core.tick.state import Band
from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.battery.battery import BatteryReading
    from edge.core.plan.handover import Plan
    from edge.core.tick.dispatch import Turn
    from solvers.arrays import Array
    from solvers.models.battery import BatteryModel

_NOISE_KW = 0.03
_NOISE_KWH = 0.02
_AVERAGING_H = 0.01  # a longer tick is a mean already


def _denoised(kw: float) -> float:
    return kw if abs(kw) > _NOISE_KW else 0.0


class BatterySchedule(Schedule):
    def __init__(self, model: "BatteryModel", kw: "Array", stored_kwh: "Array") -> None:
        super().__init__(kw)
        self.storage, self.start_kwh, self.stored_kwh = model.storage, model.stored_kwh, stored_kwh
        # The least power at which a hybrid clips none of its sun.
        self.above_rating_kw = np.full(len(kw), -np.inf) if model.sun_kw is None else model.sun_kw - model.storage.ac_kw
        self.full_slot = model.full_slot
        self.bands: dict[int, Band] = {}
        self._found_kwh = {0: model.stored_kwh}
        self._allowance: Allowance | None = None

    def hedge(self, slot: int, stored_kwh: float, band: Band) -> None:
        """Replace a slot's band by one for the energy that the battery really began it with."""
        self._found_kwh[slot], self.bands[slot] = stored_kwh, band

    def band(self, plan: "Plan", slot: int) -> Band:
        if slot not in self.bands:
            self.bands[slot] = self._planned_band(plan, slot)
        return self.bands[slot]

    def band_now(self, tick: "Turn", plan: "Plan", reading: "BatteryReading") -> Band:
        """The band for one tick."""
        band = self.band(plan, tick.slot)
        if plan.holds_grid or reading.keeps_band or reading.battery_kw is None or tick.hours >= _AVERAGING_H:
            return band
        if self._allowance is None or self._allowance.band is not band:
            self._allowance = Allowance(band, float(plan.horizon.hours[tick.slot]), tick.surplus_kw)
        low_kw, high_kw = self._allowance.edges_kw(tick, reading.battery_kw)
        return Band(low_kw, high_kw, band.shave_kw, band.spill_kw)

    def _planned_band(self, plan: "Plan", slot: int) -> Band:
        """A plan that imports values stored energy above the buying price, so more load should be bought too.

        One that exports values it below the selling price. Otherwise the battery follows the house.
        """
        kw, stored_kwh = float(self.kw[slot]), self.stored_kwh[slot]
        uncurtailed_kw = plan.grid_kw[slot] - plan.curtailed_kw[slot]
        band = Band()
        if plan.grid_kw[slot] > _NOISE_KW and (kw > _NOISE_KW or stored_kwh > self.storage.low_kwh + _NOISE_KWH):
            band.low_kw = _denoised(kw - self._movable_kw(plan, slot, -1))
        if uncurtailed_kw < -_NOISE_KW and (kw < -_NOISE_KW or stored_kwh < self.storage.high_kwh - _NOISE_KWH):
            band.high_kw = _denoised(kw + self._movable_kw(plan, slot, 1))
            if plan.curtailed_kw[slot] > _NOISE_KW and np.min(plan.buy[slot:]) < 0:
                band.spill_kw = band.high_kw  # only energy that one is paid to take is a better use of the room
        return band

    def _movable_kw(self, plan: "Plan", slot: int, sign: int) -> float:
        """Later charging (`sign` 1) or discharging (-1) that would cost no more now.

        The solver leaves such ties to chance. Sooner is safer: the sun or the load may never come.
        """
        storage, hours, moved_kwh = self.storage, plan.horizon.hours, 0.0
        if plan.ceiling_kw is None or storage.running_kw:
            return 0.0
        edge_kwh = storage.high_kwh if sign > 0 else storage.low_kwh
        room_kwh = sign * (edge_kwh - self.stored_kwh[slot])
        price = plan.sell[slot] if sign > 0 else plan.buy[slot]
        if sign > 0 and plan.curtailed_kw[slot] > 0.05:
            room_kwh = min(room_kwh, plan.curtailed_kw[slot] * hours[slot]) if price > 0 else room_kwh
            price = 0.0
        for later in range(slot + 1, plan.horizon.slot_at(plan.horizon.edges_s[slot] + 86400)):
            if moved_kwh >= room_kwh or not (plan.is_convex(slot) and plan.is_convex(later)):
                break
            kw = sign * self.kw[later] - (max(self.above_rating_kw[later], 0.0) if sign > 0 and price > 0 else 0.0)
            if kw > _NOISE_KW:
                moved_kwh = min(moved_kwh + min(kw, plan.leeway_kw(later, sign, price)) * hours[later], room_kwh)
            room_kwh = min(room_kwh, moved_kwh + sign * (edge_kwh - self.stored_kwh[later]))
        return float(moved_kwh / hours[slot])

    def reason(self, plan: "Plan", slot: int) -> str:
        band = self.band(plan, slot)
        stored_kwh = self._found_kwh.get(slot, self.stored_kwh[slot - 1])
        usable_kwh = stored_kwh - self.storage.low_kwh
        surplus_kw = self.kw[slot] + plan.curtailed_kw[slot] - plan.grid_kw[slot]
        if band.low_kw > max(surplus_kw, 0.0) + _NOISE_KW and stored_kwh < self.storage.high_kwh - _NOISE_KWH:
            if usable_kwh < -_NOISE_KWH:
                return "charging back up to the reserve"
            return f"charging from the grid at {plan.buy[slot]:.2f} {self._purpose(plan, slot)}"
        if band.high_kw < min(surplus_kw, 0.0) - _NOISE_KW and usable_kwh > _NOISE_KWH:
            return f"selling stored energy at {plan.sell[slot]:.2f}"
        if surplus_kw > 0:
            if stored_kwh > self.storage.high_kwh - _NOISE_KWH:
                return "battery full"
            if band.high_kw < min(surplus_kw, self.storage.charge_kw) - _NOISE_KW:
                return f"selling solar at {plan.sell[slot]:.2f} and leaving room to charge later"
            return "storing spare solar"
        if usable_kwh < _NOISE_KWH:
            return "battery at its floor"
        if band.low_kw > max(surplus_kw, -self.storage.discharge_kw) + _NOISE_KW:
            return f"holding {usable_kwh:.1f} kWh {self._purpose(plan, slot)}"
        return f"covering the house in place of buying at {plan.buy[slot]:.2f}"

    def _purpose(self, plan: "Plan", slot: int) -> str:
        """Names the dearest slot within a day in which the battery is to discharge."""
        last = plan.horizon.slot_at(plan.horizon.edges_s[slot] + 86400)
        if self.full_slot is not None and slot <= self.full_slot <= last:
            return f"to be full by {plan.calendar.clock(plan.horizon.edges_s[self.full_slot + 1])}"
        uses = [later for later in range(slot + 1, last + 1) if self.kw[later] < -_NOISE_KW]
        if not uses:
            return "for later"
        dearest = max(uses, key=lambda later: (round(plan.buy[later], 3), -later))
        clock = plan.calendar.clock(plan.horizon.edges_s[dearest])
        return f"for the {clock} peak" if plan.buy[dearest] > plan.buy[slot] * 1.02 else f"for use from {clock}"
