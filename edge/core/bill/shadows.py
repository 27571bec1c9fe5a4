"""What cars and flexible loads would have done without gridling."""

from edge.core.assets.loads.windows import share_between
from solvers.arrays import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.assets.asset import Asset
    from edge.core.bill.meters import Meters
    from edge.core.tick.state import Tick

_LONGEST_RUN_S = 86400  # of which prices are kept
_AT_ONCE_S = 60  # a wait that is only the device's own
_THERMOSTAT_S = 120
_SLOWEST_KW = 1.4


class Shadows:
    """A thermostat and a load that is never turned down run beside the real ones.

    A car's energy is not known until it has been taken. So each kWh, as it flows, is moved back to when a car that
    started at once would have taken it, and is priced there. So is an appliance's.
    """

    def __init__(self, assets: "Sequence[Asset]", slot_s: int) -> None:
        self.assets: list[Any] = [asset for asset in assets if asset.kind not in ("battery", "generator")]
        self.slot_s = slot_s
        self.extra_kw = self.unserved_kw = self.cost_per_hour = 0.0
        self._waits: dict[str, list[float]] = {}  # by name: when it began, and the time that its energy has reached
        self._owed_kwh: dict[str, float] = {}  # that a car has given, and will take again
        self._ahead_c: dict[str, float] = {}  # how far the real temperature is ahead of the thermostat's
        self._slots: dict[int, list[float]] = {}  # by start: the grid's kWh, spare kWh, and the two prices
        self._moves: list[tuple[list[float], float, float]] = []  # this tick's wait, energy and duration

    def observe(self, tick: "Tick", room_kw: float, battery_kw: float, buy: float) -> None:
        """Sets how much more they would draw now, how much of it no battery may serve, and their own further cost."""
        self.extra_kw = self.unserved_kw = self.cost_per_hour = 0.0
        self._moves = []
        waiting = sum(_wants(asset.goal) for asset in self.assets if asset.kind == "ev")
        for asset in self.assets:
            kw = asset.kw
            if kw is None:
                continue
            if asset.kind == "ev":
                self._car(asset, tick, kw, max(room_kw / max(waiting, 1), _SLOWEST_KW), battery_kw, buy)
            elif asset.kind == "deferrable":
                began_s = asset.window[0] if asset.window and asset.window[0] <= tick.time_s else None
                self._wait(asset.name, tick, began_s, kw, 1.0 if asset.released else asset.ordered_kw / asset.rated_kw)
            elif asset.kind == "thermal":
                self._thermostat(asset, tick, kw)
            elif asset.kind == "curtailable" and not asset.released:
                share = share_between(asset.calendar, asset.table, tick.time_s, tick.time_s + max(_seconds(tick), 1))
                shed_kw = max(asset.rated_kw * share - max(asset.ordered_kw, kw), 0.0)
                self.extra_kw += shed_kw
                self.cost_per_hour -= shed_kw * asset.table.cost_per_kwh

    def _car(self, car: "Any", tick: "Tick", kw: float, room_kw: float, battery_kw: float, buy: float) -> None:
        goal, table, owed_kwh = car.goal, car.table, self._owed_kwh.pop(car.name, 0.0)
        if goal is None:
            self.cost_per_hour -= owed_kwh * buy / tick.hours
        elif kw < 0 and table.kind == "bidirectional":
            self._owed_kwh[car.name] = owed_kwh - kw * tick.hours / table.efficiency**2
            self.extra_kw, self.cost_per_hour = self.extra_kw - kw, self.cost_per_hour + kw * table.wear_per_kwh
            kw = 0.0
        elif owed_kwh:
            repaid_kw = min(kw, owed_kwh / tick.hours)
            self._owed_kwh[car.name] = owed_kwh - repaid_kw * tick.hours
            self.extra_kw, kw = self.extra_kw - repaid_kw, kw - repaid_kw
        began_s, pace = None, 1.0
        if _wants(goal):
            began_s = goal.arrival_s
            pace = 1.0 if goal.hurried(tick.time_s) else max(kw, 0.0) / max(min(goal.rate_kw, room_kw), 0.1)
        served_kw = clamp(-battery_kw, 0.0, max(kw, 0.0)) * table.from_battery  # a plain battery would serve it too
        moved_kw = self._wait(car.name, tick, began_s, kw - served_kw, pace)
        self.unserved_kw += 0.0 if table.from_battery else max(kw - moved_kw, 0.0)

    def _wait(self, name: str, tick: "Tick", began_s: "int | None", kw: float, pace: float) -> float:
        """`pace` is 1 at full speed. Returns the power that is moved to an earlier time."""
        if began_s is None:
            self._waits.pop(name, None)
            return 0.0
        wait, seconds = self._waits.get(name), tick.hours * 3600
        if wait is None or wait[0] != began_s or wait[1] > tick.time_s + seconds + 1:
            wait = self._waits[name] = [began_s, tick.time_s]
        if kw <= 0 or wait[1] + pace * seconds > tick.time_s + seconds - _AT_ONCE_S:
            wait[1] = min(wait[1] + pace * seconds, tick.time_s + seconds)
            return 0.0
        self._moves.append((wait, kw * tick.hours, pace * seconds))
        self.extra_kw -= kw
        return kw

    def _thermostat(self, load: "Any", tick: "Tick", kw: float) -> None:
        """It holds the cheap edge of the comfort band, and is never more comfortable than the real one."""
        table, ahead_c = load.table, self._ahead_c.get(load.name, 0.0)
        if load.temperature_c is None:
            return
        edge_c = load.band_c(tick.time_s)[load.sign < 0]
        aim_c, kwh_per_c = max((load.temperature_c - edge_c) * load.sign, 0.0), load.capacity_kwh_per_c / table.cop
        lost_kw = ahead_c * load.loss_kw_per_c / table.cop
        catching_up_kw = (ahead_c - aim_c) * kwh_per_c / max(tick.hours, _THERMOSTAT_S / 3600)
        plain_kw = clamp(kw - lost_kw + catching_up_kw, 0.0, max(load.rated_kw, kw))
        self._ahead_c[load.name] = max(ahead_c + (kw - plain_kw - lost_kw) * tick.hours / kwh_per_c, 0.0)
        self.extra_kw += plain_kw - kw

    def settle(self, tick: "Tick", grid_kw: float, spare_kw: float, buy: float, sell: float, meters: "Meters") -> float:
        """Takes the tick's flow without what was moved. Returns what that would have cost in its own time."""
        if not (self._waits or self._slots):
            return 0.0
        start_s, cost = self._start_s(tick.time_s, meters), 0.0
        if start_s not in self._slots:
            reached = [wait[1] for wait in self._waits.values()]
            kept = [key for key in self._slots if any(-7200 < key - time_s < _LONGEST_RUN_S for time_s in reached)]
            self._slots = {key: self._slots[key] for key in kept} | {start_s: [0.0, 0.0, buy, sell]}
        slot = self._slots[start_s]
        slot[:] = slot[0] + grid_kw * tick.hours, slot[1] + max(spare_kw, 0.0) * tick.hours, buy, sell
        for wait, kwh, seconds in self._moves:
            while kwh > 0:
                from_s = self._start_s(int(wait[1]), meters)
                if from_s not in self._slots:
                    from_s = wait[1] = min([key for key in self._slots if key > from_s] + [start_s])
                left_s = from_s + self.slot_s - wait[1]
                share = 1.0 if from_s == start_s or seconds <= left_s else left_s / seconds
                cost += self._add(from_s, kwh * share, meters)
                wait[1] = wait[1] + seconds if share == 1 else from_s + self.slot_s
                kwh, seconds = kwh * (1 - share), seconds * (1 - share)
        return cost

    def _start_s(self, time_s: int, meters: "Meters") -> int:
        return time_s - (time_s + meters.calendar.offset_s(time_s)) % self.slot_s

    def _add(self, start_s: int, kwh: float, meters: "Meters") -> float:
        """Spare sun is priced as sold, even if a battery could have used it, so that no saving is overstated."""
        slot = self._slots[start_s]
        sun_kwh = min(kwh, slot[1])
        slot[0], slot[1] = slot[0] + kwh, slot[1] - sun_kwh
        cost = sun_kwh * min(slot[2], slot[3]) + (kwh - sun_kwh) * slot[2]
        for peak in meters.peaks:
            span_s = max(peak.interval_s, self.slot_s)
            from_s = start_s - (start_s + meters.calendar.offset_s(start_s)) % span_s
            inside = [self._slots[key][0] for key in range(from_s, from_s + span_s, self.slot_s) if key in self._slots]
            cost += peak.amend(from_s, sum(inside) * 3600 / span_s)
        return cost + sum(block.amend(start_s, kwh - sun_kwh) for block in meters.blocks)

    def save(self) -> "dict[str, Any]":
        return {
            "waits": {name: list(wait) for name, wait in self._waits.items()},
            "owed_kwh": dict(self._owed_kwh),
            "ahead_c": dict(self._ahead_c),
            "slots": [[key] + [round(value, 5) for value in slot] for key, slot in self._slots.items()],
        }

    def restore(self, saved: "dict[str, Any]") -> None:
        names = {asset.name for asset in self.assets}
        self._waits = {name: [int(a), float(b)] for name, (a, b) in saved["waits"].items() if name in names}
        self._owed_kwh = {name: float(kwh) for name, kwh in saved["owed_kwh"].items()}
        self._ahead_c = {name: float(degrees) for name, degrees in saved["ahead_c"].items()}
        self._slots = {int(key): [float(a), float(b), float(c), float(d)] for key, a, b, c, d in saved["slots"]}


def _wants(goal: "Any") -> bool:
    return goal is not None and goal.mode != "off" and not (goal.met or goal.finished)


def _seconds(tick: "Tick") -> int:
    return round(tick.hours * 3600)
