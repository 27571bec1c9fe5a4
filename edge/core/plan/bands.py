"""A battery's band for one slot, from what stored energy is worth at the slot's end."""

from edge.core.tick.state import Band
from solvers.arrays import INFINITY, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.plan.handover import Outlook, Plan
    from solvers.arrays import Array
    from solvers.models.battery import BatteryModel
    from solvers.storage_value import Market, Worth

# In parts of the price scale.
_MARGIN = 0.0005  # a tie goes to the simpler move
_SAME_PRICE = 0.004
_RISE = 0.03  # that ends a cheap window
_CHANGE_KWH = 0.005  # a change of mode must earn the price of this much energy

_EARNING_H = 2.0  # within which it must do so
_WINDOW_H = 8.0  # before the price rises: charging starts no sooner for the sake of slack
_WINDOW_USED = 0.6
_SLOWEST = 0.2  # of the rating: inverters are poor at a trickle
_NOISE_KW = 0.03


class Hedge:
    """`surplus_kw` is this battery's share of the expected surplus in each slot."""

    def __init__(
        self, model: "BatteryModel", outlook: "Outlook", market: "Market", worth: "Worth", surplus_kw: "Array"
    ) -> None:
        self.name, self.storage, self.start_kwh = model.name, model.storage, model.stored_kwh
        self.edges_s, self.scale = outlook.horizon.edges_s, outlook.price_scale
        self.prices: list[list[float]] = [price.tolist() for price in market.prices]
        self.directions, self.ceiling_kw = market.directions, market.ceiling_kw
        self.floors_kwh: list[float] = model.floors_kwh().tolist()
        self.surplus_kw: list[float] = surplus_kw.tolist()
        self.worths = [worth]
        while worth.following:
            worth = worth.following
            self.worths.append(worth)

    def hand_down(self, plan: "Plan", slot: int, time_s: int, stored_kwh: float, modes: "dict[str, Band]") -> None:
        """`modes` has each battery's last band, and gets the new one."""
        schedule: Any = plan.schedules[self.name]
        modes[self.name] = _Choice(self, slot, time_s, stored_kwh).band(modes.get(self.name))
        schedule.hedge(slot, stored_kwh, modes[self.name])


class _Choice:
    def __init__(self, hedge: Hedge, slot: int, time_s: int, stored_kwh: float) -> None:
        self.hedge, self.storage, self.worth = hedge, hedge.storage, hedge.worths[slot]
        self.slot, self.time_s, self.stored_kwh = slot, time_s, stored_kwh
        self.hours, self.surplus_kw = (hedge.edges_s[slot + 1] - time_s) / 3600, hedge.surplus_kw[slot]
        self.spill_price, self.sell, self.buy, self.excess_price = (prices[slot] for prices in hedge.prices)

    def band(self, last: "Band | None") -> Band:
        margin, floor_kwh = _MARGIN * self.hedge.scale, self.hedge.floors_kwh[self.slot]
        low_kwh = max(self._level_kwh(self.buy, margin), floor_kwh)
        early_kw = self._early_kw()
        low_kw = max(self._edge_kw(low_kwh, -1), early_kw)
        high_kw = max(self._edge_kw(max(self._level_kwh(self.sell, -margin), low_kwh), 1), low_kw)
        edges_kw, least_kw = (low_kw, high_kw), self._edge_kw(floor_kwh, -1)
        if self.storage.running_kw and least_kw <= 0:
            resting_kw = (0.0, max(high_kw, 0.0)) if self.surplus_kw < 0 else (min(low_kw, 0.0), 0.0)
            edges_kw = resting_kw if self._cost(resting_kw) < self._cost(edges_kw) else edges_kw
        least_kw = max(least_kw, early_kw)  # slack earns nothing that the prices show
        if last and last.low_kw >= least_kw and not self._earns_change((last.low_kw, last.high_kw), edges_kw):
            edges_kw = (last.low_kw, last.high_kw)
        shave_kw = self._edge_kw(self._level_kwh(self.excess_price, margin), -1)
        return Band(edges_kw[0], edges_kw[1], shave_kw, self._edge_kw(self._level_kwh(self.spill_price, -margin), 1))

    def _level_kwh(self, price: float, lean: float) -> float:
        """Where the slot should end if the grid's price is `price`. `lean` settles ties: up for discharging."""
        storage = self.storage
        filled_kwh = self.worth.level_kwh(price / storage.charge_efficiency + lean)
        kept_kwh = self.worth.level_kwh((price - storage.wear_per_kwh) * storage.discharge_efficiency + lean)
        direction = 0 if self.hedge.directions is None else self.hedge.directions[self.slot]
        if direction:
            return max(filled_kwh, self.stored_kwh) if direction > 0 else min(kept_kwh, self.stored_kwh)
        return clamp(self.stored_kwh, filled_kwh, kept_kwh) if filled_kwh < kept_kwh else filled_kwh

    def _edge_kw(self, end_kwh: float, sign: int) -> float:
        """An edge at the battery's own limit is left open, so that it can go there at any speed."""
        storage, gain_kw = self.storage, (end_kwh - self.stored_kwh) / self.hours
        limit_kwh = storage.high_kwh if sign > 0 else storage.low_kwh
        if sign * (end_kwh - limit_kwh) > -1e-4 and sign * (limit_kwh - self.stored_kwh) > -1e-3:
            return sign * INFINITY
        if gain_kw > 0:
            return (gain_kw + storage.running_kw) / storage.charge_efficiency
        return min(gain_kw + storage.running_kw, 0.0) * storage.discharge_efficiency

    def _early_kw(self) -> float:
        """Energy that is sure to be bought before the price rises is bought with time to spare, or at once if paid for.

        A cold or tapering battery takes less than it should, and the last minutes leave no way to make that up.
        """
        hedge, storage, same = self.hedge, self.storage, _SAME_PRICE * self.hedge.scale
        sure_kwh = self.worth.level_kwh(self.buy / storage.charge_efficiency - same) - self.stored_kwh
        if sure_kwh < self.worth.cell_kwh / 4 or (hedge.directions is not None and hedge.directions[self.slot] < 0):
            return -INFINITY
        if self.buy < 0:
            return self._edge_kw(self.stored_kwh + sure_kwh, -1)
        buy, end = hedge.prices[2], self.slot + 1
        while end < len(buy) and abs(buy[end] - self.buy) < same / 4:
            end += 1
        left_h = (hedge.edges_s[end] - self.time_s) / 3600
        if end == len(buy) or buy[end] < self.buy + _RISE * hedge.scale or end == self.slot + 1:
            return -INFINITY
        # Where the grid's ceiling leaves little room, a late start would raise the peak.
        room_kw = float(hedge.ceiling_kw[self.slot]) + self.surplus_kw
        pressed = _NOISE_KW < room_kw < min(sure_kwh / (_WINDOW_USED * left_h), storage.charge_kw)
        if left_h > _WINDOW_H and not pressed:
            return -INFINITY
        slowest_kw = storage.charge_kw * (1.0 if storage.running_kw else _SLOWEST)
        pace_kw = max(sure_kwh / storage.charge_efficiency / (_WINDOW_USED * left_h), slowest_kw)
        return min(pace_kw, self._edge_kw(self.stored_kwh + sure_kwh, -1))

    def _power_kw(self, edges_kw: "tuple[float, float]") -> float:
        """What the battery is expected to do within a band's edges."""
        storage, stored_kwh, hours = self.storage, self.stored_kwh, self.hours
        most_kw = min(storage.charge_kw, max(storage.high_kwh - stored_kwh, 0.0) / storage.charge_efficiency / hours)
        out_kw = min(
            storage.discharge_kw, max(stored_kwh - storage.low_kwh, 0.0) * storage.discharge_efficiency / hours
        )
        return clamp(clamp(self.surplus_kw, edges_kw[0], edges_kw[1]), -out_kw, most_kw)

    def _cost(self, edges_kw: "tuple[float, float]", later: int = 0) -> float:
        """Of this slot within a band's edges, less the worth of what is left; or at the prices of a `later` one."""
        storage, kw = self.storage, self._power_kw(edges_kw)
        grid_kw = kw - self.surplus_kw
        per_hour = grid_kw * self.hedge.prices[2 if grid_kw > 0 else 1][self.slot + later]
        gain_kw = min(kw * storage.charge_efficiency, kw / storage.discharge_efficiency)
        end_kwh = self.stored_kwh + (gain_kw - storage.running_kw * (kw != 0)) * self.hours
        return (per_hour - min(kw, 0.0) * storage.wear_per_kwh) * self.hours - self.worth.total(end_kwh)

    def _mode(self, edges_kw: "tuple[float, float]") -> str:
        if edges_kw[0] > max(self.surplus_kw, 0.0) + _NOISE_KW:
            return "charging"
        if edges_kw[1] < min(self.surplus_kw, 0.0) - _NOISE_KW:
            return "selling"
        return "holding" if abs(edges_kw[1 if self.surplus_kw > 0 else 0]) < _NOISE_KW else "following"

    def _earns_change(self, old_kw: "tuple[float, float]", new_kw: "tuple[float, float]") -> bool:
        """Whether the new mode gains enough on the old, before the prices turn back in the old one's favour.

        Plain self-consumption need only be no worse for a while, so that a tie never leaves a battery idle for hours.
        """
        moved_kwh = abs(self._power_kw(old_kw) - self._power_kw(new_kw)) * self.hours
        if self._mode(old_kw) == self._mode(new_kw) or moved_kwh < 1e-3 * self.hours:
            return True
        hedge, earned = self.hedge, 0.0
        for slot in range(self.slot, len(hedge.prices[0])):
            if hedge.edges_s[slot] >= self.time_s + _EARNING_H * 3600:
                break
            later = slot - self.slot
            earned += self._cost(old_kw, later) - self._cost(new_kw, later)
            if earned > _CHANGE_KWH * hedge.scale:
                return True
            if earned < -_SAME_PRICE * hedge.scale * moved_kwh * (later + 1):
                return False
        return self._mode(new_kw) == "following"
