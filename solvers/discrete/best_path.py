"""One battery's cheapest path through the slots at their true costs, convex or not, by dynamic programming."""

from solvers.arrays import clip, column, lookup, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.models.battery import BatteryModel
    from solvers.models.grid import GridModel

_BARRED = 1e6  # the cost of resting where a wish says to discharge


class BestPath:
    """`others_kw` is the flow at the meter without this battery, and with no PV curtailed.

    Where `unserved_kw` of it may not come from storage, the battery covers only the rest.
    """

    def __init__(
        self, battery: "BatteryModel", grid: "GridModel", others_kw: "Array", unserved_kw: "Array", levels: int
    ) -> None:
        self.battery, self.grid, self.others_kw = battery, grid, others_kw
        storage, every, span_h = battery.storage, np.ones(len(others_kw)), np.sum(grid.hours)
        self._hours = grid.hours.tolist()
        self._lows_kwh, self._highs_kwh = (battery.energy.low * every).tolist(), (battery.energy.high * every).tolist()
        self._floors_kwh = (battery.floors_kwh() * every).tolist()
        # Levels out of reach would leave a large battery too few where it can go.
        drained_kwh = storage.gain_kwh(-storage.discharge_kw, span_h) - storage.running_kw * span_h
        lowest_kwh = max(min(self._lows_kwh), battery.stored_kwh * storage.kept_per_hour**span_h + drained_kwh)
        highest_kwh = min(max(self._highs_kwh), battery.stored_kwh + storage.gain_kwh(storage.charge_kw, span_h))
        self.levels_kwh = np.linspace(lowest_kwh, highest_kwh + 1e-4, levels)
        least_kw, most_kw = storage.power_range_kw(-others_kw, battery.sun_kw)
        served_kw = np.maximum(others_kw - unserved_kw, 0.0)
        least_kw = np.maximum(least_kw, (unserved_kw < 0.01) * -storage.discharge_kw - served_kw)
        if battery.wish:
            least_kw, most_kw = battery.wish.narrowed(least_kw, most_kw)
        # A slot's cost bends where the meter's flow is zero or at a limit, with all of the PV or none.
        aims_kw = (0.0, grid.import_limit_kw, -grid.export_limit_kw)
        moves_kw = [aim_kw - others_kw - pv_kw for aim_kw in aims_kw for pv_kw in (0.0, grid.curtailable_kw)]
        moves_kw.append(every * 0.0)
        if battery.sun_kw is not None:
            moves_kw.append(battery.sun_kw - storage.ac_kw)
        steps = levels // 12
        moves_kw += [every * edge_kw * (1 - step / steps) for edge_kw in (least_kw, most_kw) for step in range(steps)]
        powers_kw = np.sort(clip(np.array(moves_kw), least_kw, most_kw), axis=0)
        apart_kwh = column(np.linspace(0.0, 1e-5, len(moves_kw)))  # interpolation needs them distinct
        self._gains_kwh = (storage.gain_kwh(powers_kw, grid.hours) - storage.running_kw * grid.hours + apart_kwh).T
        self._costs = self._cost_of(powers_kw).T
        self._idle_costs = (self._cost_of(every * 0.0) + (every * most_kw < 0) * _BARRED).tolist()

    def flow_kw(self, power_kw: "Array") -> "Array":
        """At the meter, once PV is clipped as it must be and curtailed as far as pays."""
        sun_kw, ac_kw, curtailable_kw = self.battery.sun_kw, self.battery.storage.ac_kw, self.grid.curtailable_kw
        if sun_kw is not None:
            clipped_kw = np.maximum(sun_kw - ac_kw - power_kw, 0.0)
            curtailable_kw = np.maximum(curtailable_kw - clipped_kw - np.maximum(power_kw - ac_kw, 0.0), 0.0)
            power_kw = power_kw + clipped_kw
        return self.grid.best_flow_kw(power_kw + self.others_kw, curtailable_kw)

    def _cost_of(self, power_kw: "Array") -> "Array":
        wear = np.minimum(power_kw, 0.0) * -self.battery.storage.wear_per_kwh
        return (self.grid.price_of(self.flow_kw(power_kw)) + wear) * self.grid.hours

    def powers_kw(self, turn_cost: float) -> "Array":
        """The battery turns from charging to discharging, or back, only where that saves more than `turn_cost`."""
        battery, storage, levels_kwh, count = self.battery, self.battery.storage, self.levels_kwh, len(self._hours)
        to_go = [self._with_shortfall(count - 1, levels_kwh * -battery.end_value)] * count
        for slot in range(count - 1, 0, -1):
            idle_kwh = levels_kwh * storage.kept_per_hour ** self._hours[slot]
            gains_kwh = self._gains_kwh[slot] * 1.0
            costs = np.min(self._options(slot, idle_kwh, column(gains_kwh) + idle_kwh, to_go[slot])[0], axis=0)
            if storage.running_kw:
                costs = np.minimum(costs, self._resting_cost(slot, idle_kwh, to_go[slot]))
            to_go[slot - 1] = self._with_shortfall(slot - 1, costs)
        path_kwh, stored_kwh = np.zeros(count), battery.stored_kwh
        rising = battery.previous_kw >= 0 or self.grid.buy[0] < 0  # while importing pays, a tie goes to charging
        for slot, hours in enumerate(self._hours):
            idle_kwh, draw_kwh = stored_kwh * storage.kept_per_hour**hours, storage.running_kw * hours
            ends_kwh = np.concatenate((self._gains_kwh[slot] + idle_kwh, levels_kwh))
            ends_kwh = clip(ends_kwh, ends_kwh[0], ends_kwh[-1 - len(levels_kwh)])
            costs, ends_kwh = self._options(slot, idle_kwh, ends_kwh, to_go[slot])
            moved_kwh = ends_kwh + (draw_kwh - idle_kwh)
            best = int(np.argmin(costs + (moved_kwh < -1e-4 if rising else moved_kwh > 1e-4) * turn_cost))
            stored_kwh = idle_kwh
            if not draw_kwh or costs[best] < self._resting_cost(slot, np.array([idle_kwh]), to_go[slot])[0]:
                stored_kwh = float(ends_kwh[best])
                if abs(moved_kwh[best]) > 1e-4:
                    path_kwh[slot], rising = moved_kwh[best], moved_kwh[best] > 0
        return storage.power_kw(path_kwh, self.grid.hours)

    def _options(self, slot: int, idle_kwh: "Array", ends_kwh: "Array", to_go: "Array") -> "tuple[Array, Array]":
        """The cost from here on of working towards each of `ends_kwh`, and where the limits let that end."""
        battery, gains_kwh, low_kwh, high_kwh = self.battery, self._gains_kwh[slot], self._lows_kwh, self._highs_kwh
        ends_kwh = clip(ends_kwh, np.minimum(idle_kwh, low_kwh[slot]), np.maximum(idle_kwh, high_kwh[slot]))
        final = battery.final_kwh is not None and slot == len(self._hours) - 1
        if final:  # met exactly: between two levels, its penalty would drown every price
            ends_kwh = np.maximum(ends_kwh, np.minimum(idle_kwh + gains_kwh[-1], battery.final_kwh))
        if battery.storage.taper:
            reach_kwh = battery.storage.taper.reach_kwh(np.zeros(1) + idle_kwh, self._hours[slot])
            ends_kwh = np.minimum(ends_kwh, reach_kwh)
        costs = lookup(ends_kwh - idle_kwh, gains_kwh, self._costs[slot]) + lookup(ends_kwh, self.levels_kwh, to_go)
        return costs + self._missed(ends_kwh) if final else costs, ends_kwh

    def _resting_cost(self, slot: int, idle_kwh: "Array", to_go: "Array") -> "Array":
        costs = np.interp(idle_kwh, self.levels_kwh, to_go) + self._idle_costs[slot]
        final = self.battery.final_kwh is not None and slot == len(self._hours) - 1
        return costs + self._missed(idle_kwh) if final else costs

    def _missed(self, ends_kwh: "Array") -> "Array":
        return np.maximum(-ends_kwh + self.battery.final_kwh, 0.0) * self.battery.final_price

    def _with_shortfall(self, slot: int, to_go: "Array") -> "Array":
        if self._floors_kwh[slot] <= self.levels_kwh[0]:
            return to_go
        return to_go + np.maximum(self._floors_kwh[slot] - self.levels_kwh, 0.0) * self.battery.recovery_price[slot]
