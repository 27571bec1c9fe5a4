"""What the predictive layer knows of each battery and generator. Power into a unit is positive."""

from solvers.scalars import INFINITY, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.tick.predictive.inverter import Inverter
    from edge.core.tick.predictive.program import Steps
    from edge.core.tick.state import Order, Tick

_NIMBLE, _GENTLE = 0.0002, 0.004  # the cost of a battery's moves, where that of the grid flow's is 1
_HEADROOM, _MOST_HEADROOM = 0.25, 0.25  # of a smoothing time at full power, and of the usable energy
_FORGETTING = 10.0  # smoothing times; losses and misreadings would otherwise add up
_SOC_FILTER_S = 300.0  # a state of charge is often told in whole percent
_GLIDE_S = 20.0


class Unit:
    """Each tick, `review` sets its bounds in each step. Without an `order` it is not steered, and counts as load."""

    stores = False
    move_weight, plan_weight = 0.05, 8.0
    ahead_kwh = 0.0  # of the charge that the plan would have given it
    kw = 0.0  # as last decided
    least_kw = most_kw = 0.0  # in this tick, if a limit of the site's needs it

    def __init__(self, asset: "Any", steps: "Steps") -> None:
        self.asset, self.steps = asset, steps
        self.rest()

    def rest(self) -> None:
        self.order: Order | None = None
        self.planned_kw = self.lows_kw = self.highs_kw = [0.0] * len(self.steps.lengths)
        self.ahead_kwh = self.kw = 0.0

    def ruled_kw(self) -> float:
        """What dispatch would have it do."""
        return self.order.likely_kw() if self.order else 0.0

    def review(self, tick: "Tick", order: "Order") -> None:
        raise NotImplementedError

    def write(self, order: "Order") -> None:
        """Writes `kw` into a copy of its order."""
        raise NotImplementedError


class Engine(Unit):
    """A generator, while it runs. Starting and stopping stay with the plan and the rules."""

    def review(self, tick: "Tick", order: "Order") -> None:
        table, output_kw = self.asset.table, self.asset.output_kw
        if order.released or order.kw >= 0:
            self.rest()
            return
        self.order, self.kw = order, -max(output_kw, min(table.min_kw, -order.kw))
        per_s = (table.ramp_kw_per_minute or INFINITY) / 60
        reaches_kw = [per_s * (lead_s + self.steps.ends_s[0]) for lead_s in self.steps.leads_s]
        self.lows_kw = [min(max(self.kw - kw, -table.power_kw), order.kw) for kw in reaches_kw]
        self.highs_kw = [max(min(self.kw + kw, -table.min_kw), order.kw) for kw in reaches_kw]
        self.planned_kw = [clamp(-self.asset.aim_kw, low, high) for low, high in zip(self.lows_kw, self.highs_kw)]
        self.least_kw, self.most_kw = self.lows_kw[0], self.highs_kw[0]

    def write(self, order: "Order") -> None:
        order.kw, order.least_kw = self.kw, self.least_kw


class Store(Unit):
    """A battery. Beside its real charge, it follows the one that it would have had without smoothing."""

    stores = True
    start_kw = low_kw = high_kw = 0.0  # the plan's power for this slot, and its band
    ruled_low_kw = ruled_high_kw = 0.0  # the band as dispatch took it

    def __init__(self, asset: "Any", steps: "Steps", inverter: "Inverter", all_tables: "Sequence[Any]") -> None:
        self.inverter, table = inverter, asset.table
        super().__init__(asset, steps)
        self.share = table.capacity_kwh / sum(other.capacity_kwh for other in all_tables)
        self.plan_weight = 1 / self.share
        # The battery that could empty soonest is the power battery.
        self.move_weight = _NIMBLE + _GENTLE * (1 - min(map(_hours, all_tables)) / _hours(table))
        self._headroom_kwh = min(
            _HEADROOM * steps.smoothing_s / 3600 * rated_kw(table),
            _MOST_HEADROOM * table.capacity_kwh * (table.max_soc - table.min_soc),
        )
        self._stored_kwh = 0.0
        self._rated_kw = (0.0, 0.0)  # the range of its setpoint

    def rest(self) -> None:
        super().rest()
        self.inverter.reset()

    def review(self, tick: "Tick", order: "Order") -> None:
        battery, table, band = self.asset, self.asset.table, order.band
        if order.released or band is None:
            self.rest()
            return
        self._account(tick)
        self.order, ruled_kw = order, order.likely_kw()
        # The reserve and the red zone are for the plan and the guard to spend.
        gives_kw = table.discharge_kw if battery.soc > battery.reserve_soc else 0.0
        least_kw = max(order.least_kw, min(-gives_kw, order.kw))
        most_kw = min(order.most_kw, max(table.charge_kw, order.kw))
        self._rated_kw = least_kw, most_kw
        lowest_kw, highest_kw = self.inverter.limits_kw(battery, order.ability)
        least_kw = self.least_kw = min(max(least_kw, lowest_kw, order.clipped_below_kw), ruled_kw)
        most_kw = self.most_kw = max(min(most_kw, highest_kw), ruled_kw)
        room_kwh = battery.max_soc * battery.capacity_kwh - self._stored_kwh
        spare_kwh = self._stored_kwh - max(table.min_soc, battery.reserve_soc) * battery.capacity_kwh
        per_kwh = [3600 / (end_s + _GLIDE_S) for end_s in self.steps.ends_s]
        self.lows_kw = [clamp(min(-spare_kwh * it, 0.0), least_kw, most_kw) for it in per_kwh]
        self.highs_kw = [clamp(max(room_kwh * it, 0.0), least_kw, most_kw) for it in per_kwh]

        # The plan's charge stops a little short of full and empty, to leave room for smoothing.
        due = battery.full_charges and tick.time_s >= battery.full_charges.window(tick.time_s)[0]
        to_kw = 3600 / self.steps.smoothing_s
        takes_kw = INFINITY if due else max(room_kwh + self.ahead_kwh - self._headroom_kwh, 0.0) * to_kw
        gives_kw = max(spare_kwh - self.ahead_kwh - self._headroom_kwh, 0.0) * to_kw
        least_kw, most_kw = clamp(-gives_kw, least_kw, most_kw), clamp(takes_kw, least_kw, most_kw)
        self.ruled_low_kw = min(max(band.low_kw, order.ability.low_kw, order.clipped_below_kw), ruled_kw)
        self.ruled_high_kw = max(min(band.high_kw, order.ability.high_kw), ruled_kw)
        self.low_kw = clamp(min(band.low_kw, ruled_kw), least_kw, most_kw)
        self.high_kw = clamp(max(band.high_kw, ruled_kw), least_kw, most_kw)
        schedule = tick.plan.schedules.get(battery.name) if tick.plan else None
        self.start_kw = float(schedule.kw[tick.slot]) if schedule else 0.0

    def _account(self, tick: "Tick") -> None:
        battery, tick_s = self.asset, tick.hours * 3600
        told_kwh = battery.soc * battery.capacity_kwh
        if self.order is None:
            self._stored_kwh, self.kw = told_kwh, battery.kw
            return
        self._stored_kwh += battery.kw * tick.hours + (told_kwh - self._stored_kwh) * min(tick_s / _SOC_FILTER_S, 1.0)
        self.ahead_kwh += (battery.kw - self.planned_kw[0]) * tick.hours
        self.ahead_kwh *= 1 - self.steps.lengths[0] / _FORGETTING

    def write(self, order: "Order") -> None:
        order.kw = self.inverter.probing_setpoint(self.kw, self.asset.kw, self._rated_kw[0], self._rated_kw[1])


def rated_kw(table: "Any") -> float:
    return max(table.charge_kw, table.discharge_kw, 1e-3)


def _hours(table: "Any") -> float:
    return table.capacity_kwh / rated_kw(table)


def divide(total_kw: float, stores: "Sequence[Store]") -> "list[float]":
    """Each takes its planned power and a share of the rest by its size. What its band refuses goes to the others."""
    rest_kw = total_kw - sum(store.start_kw for store in stores)
    parts_kw = [clamp(it.start_kw + it.share * rest_kw, it.low_kw, it.high_kw) for it in stores]
    for number, store in enumerate(stores):
        parts_kw[number] = clamp(parts_kw[number] + total_kw - sum(parts_kw), store.low_kw, store.high_kw)
    return parts_kw
