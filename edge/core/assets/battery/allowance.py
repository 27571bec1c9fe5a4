"""A plan's band is about a slot's energy, not each moment's power.

Held to an edge from second to second, a battery could not use its inverter's own quick loop, and would buy for each
kettle and sell after it. So an edge is left open for as long as the energy moved in the slot stays on its right side.
"""

from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Band

_MARGIN_KWH = 0.01  # so that an edge does not flap


class Allowance:
    """What is left of one slot's band."""

    def __init__(self, band: "Band", slot_h: float, surplus_kw: float) -> None:
        self.band, self._slot_h = band, slot_h
        self._moved_kwh = self._elapsed_h = 0.0
        self._open = {-1: surplus_kw > band.low_kw, 1: surplus_kw < band.high_kw}

    def edges_kw(self, tick: "Turn", kw: float) -> "tuple[float, float]":
        """Call each tick, with the battery's power."""
        band = self.band
        low_kw, high_kw = self._edge_kw(band.low_kw, -1), self._edge_kw(band.high_kw, 1)
        self._moved_kwh, self._elapsed_h = self._moved_kwh + kw * tick.hours, self._elapsed_h + tick.hours
        if not tick.limits.floor_kw <= -tick.surplus_kw <= tick.limits.ceiling_kw:
            return band.low_kw, band.high_kw  # where a limit binds, each moment counts
        return min(low_kw, band.high_kw), max(high_kw, band.low_kw)

    def _edge_kw(self, planned_kw: float, sign: int) -> float:
        """`sign` is -1 for the lower edge. What an edge allows may be used at once, and what it demands is spread."""
        allows = sign * planned_kw >= 0
        left_kwh = sign * (planned_kw * (self._slot_h if allows else self._elapsed_h) - self._moved_kwh)
        self._open[sign] = left_kwh > (-_MARGIN_KWH if self._open[sign] else _MARGIN_KWH)
        return sign * INFINITY if self._open[sign] else 0.0 if allows else planned_kw
