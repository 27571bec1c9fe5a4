"""A battery's charge curve, from what it takes at each state of charge when it is asked for more."""

from edge.core.assets.battery.care import curve_kw
from edge.core.learning.learner import Learner
from edge.core.learning.storage import lacks_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.assets.battery.battery import Battery
    from edge.core.assets.battery.care import Curve
    from edge.core.tick.state import Tick

_CELLS = 25
_LONGEST_TICK_S = 300  # a longer one spans too much of the curve
_LEAST_H = 45 / 3600  # in one cell
_PASSES = 2  # that must have been slow, before a cell is believed to be
_KEPT_DAYS = 30  # so that a winter's limits do not outlast it
# In parts of the rating.
_TRIFLE = 0.08
_TRICKLE = 0.03  # a battery that takes less is full, or deaf


class CurveLearner(Learner):
    """Each cell of the state of charge has the power that it was held to, how often, and the last day of that."""

    def __init__(self, battery: "Battery", tick_s: float) -> None:
        self._rated_kw, self._filed_curve = battery.table.charge_kw, battery.charge_curve
        filed = [self._rated_kw] + [number for point in self._filed_curve for number in point]
        super().__init__("curve", battery, tick_s, filed)
        self._filed_kw = self._in_cells_kw(self._filed_curve)
        self._cells: list[list[float] | None] = [None] * _CELLS
        self._measured_kw: list[float] | None = None
        self._cell = -1
        self.abandon()

    def _in_cells_kw(self, curve: "Curve") -> "list[float]":
        socs = [(cell + 0.5) / _CELLS for cell in range(_CELLS)]
        return [min(curve_kw(curve, soc), self._rated_kw) if curve else self._rated_kw for soc in socs]

    def lacks(self, tick: "Tick") -> str:
        return lacks_of(self.asset)

    def abandon(self) -> None:
        self._asked_kw = self._kwh = self._hours = self._held_kwh = self._held_h = 0.0

    def add(self, tick: "Tick", hours: float, steering: bool) -> bool:
        battery = self.asset
        kw, cell = battery.measured_kw, min(int(battery.soc * _CELLS + 1e-6), _CELLS - 1)
        if self._asked_kw and kw > _TRICKLE * self._rated_kw and self.tick_s <= _LONGEST_TICK_S:
            self._kwh, self._hours = self._kwh + kw * hours, self._hours + hours
            short = self._asked_kw - kw > _TRICKLE * self._rated_kw
            # With late readings, only the estimate can tell a limit from a misjudged load.
            if short and (self.tick_s > 30 or tick.estimate.abilities[battery.name].high_kw < kw * 1.05 + 0.05):
                self._held_kwh, self._held_h = self._held_kwh + kw * hours, self._held_h + hours
        changed = False
        if cell != self._cell:
            changed = self._hours > 0 and self._passed(tick.time_s // 86400)
            self._cell = cell
            self.abandon()
        self._asked_kw = 0.0
        for order in tick.orders if steering and not tick.estimate.islanded else ():
            if order.asset is battery and order.band and order.kw > 0:
                self._asked_kw = order.kw
        return changed

    def _passed(self, day: int) -> bool:
        """More power than was believed is proof at once. Less moves the belief half way."""
        known, held = self._cells[self._cell], self._held_h >= max(_LEAST_H, 0.6 * self._hours)
        kw = self._held_kwh / self._held_h if held else self._kwh / self._hours
        believed_kw = known[0] if known else self._filed_kw[self._cell]
        if held:
            kw = (kw + believed_kw) / 2 if known and kw < believed_kw else kw
        elif kw < believed_kw - _TRICKLE * self._rated_kw or self._hours < _LEAST_H:
            return False
        else:
            kw = max(kw, believed_kw)
        self._cells[self._cell] = [kw, min(known[1] + 1, _PASSES) if known else 1, day]
        self._cells = [cell if cell and 0 <= day - cell[2] <= _KEPT_DAYS else None for cell in self._cells]
        return self._review()

    def _review(self) -> bool:
        believed_kw = [cell[0] if cell and cell[1] >= _PASSES else None for cell in self._cells]
        curve = self._filed_curve
        self._measured_kw = None
        if any(believed_kw):
            cells_kw = self._measured_kw = self._filled_kw(believed_kw)
            if self._apart(cells_kw, self._filed_kw) > _TRIFLE:
                curve = self.asset.charge_curve
                if curve is self._filed_curve or self._apart(cells_kw, self._in_cells_kw(curve)) > _TRIFLE / 2:
                    curve = self._points(cells_kw)
        changed, self.asset.charge_curve = curve is not self.asset.charge_curve, curve
        return changed

    def _filled_kw(self, believed_kw: "list[float | None]") -> "list[float]":
        """A curve never rises: what a fuller battery has taken, an emptier one will."""
        cells_kw, most_kw, least_kw = [], self._rated_kw, 0.0
        for kw, filed_kw in zip(believed_kw, self._filed_kw):
            most_kw = min(kw or most_kw, self._rated_kw)
            cells_kw.append(most_kw if kw else min(most_kw, filed_kw))
        for cell in range(_CELLS - 1, -1, -1):
            least_kw = cells_kw[cell] = max(cells_kw[cell], least_kw)
        return cells_kw

    def _apart(self, first_kw: "list[float]", second_kw: "list[float]") -> float:
        return max(abs(one - other) for one, other in zip(first_kw, second_kw)) / self._rated_kw

    def _points(self, cells_kw: "list[float]") -> "Curve":
        """Only where it bends, since each tick looks through them."""
        cells_kw = [self._rated_kw if kw > (1 - _TRICKLE) * self._rated_kw else kw for kw in cells_kw]
        kept, noise_kw = [0], _TRICKLE / 2 * self._rated_kw
        for end in range(2, _CELLS):
            first = kept[-1]
            slope_kw = (cells_kw[end] - cells_kw[first]) / (end - first)
            if any(
                abs(cells_kw[first] + slope_kw * (at - first) - cells_kw[at]) > noise_kw for at in range(first, end)
            ):
                kept.append(end - 1)
        return [((cell + 0.5) / _CELLS, cells_kw[cell]) for cell in kept + [_CELLS - 1]]

    def findings(self) -> "dict[str, tuple[Any, Any, Any]]":
        flat = [(1.0, self._rated_kw)]
        measured = self._measured_kw and self._points(self._measured_kw)
        curves = (self._filed_curve or flat, measured, self.asset.charge_curve or flat)
        filed, found, used = (curve and [{"soc": soc, "kw": kw} for soc, kw in curve] for curve in curves)
        return {"charge_curve": (filed, found, used)}

    def evidence(self) -> "Any":
        return list(self._cells)

    def take_up(self, evidence: "Any") -> None:
        cells = [cell and [float(cell[0]), int(cell[1]), int(cell[2])] for cell in evidence]
        if len(cells) != _CELLS or not all(0 < cell[0] < 1e9 for cell in cells if cell):
            raise ValueError("not a charge curve")
        self._cells = cells
        self._review()
