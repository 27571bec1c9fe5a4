"""How far the grid flow is from its limits, by a meter that may itself be wrong."""

import math

from drivers.device import GRID_CURRENTS
from edge.commands.commission.levers import Latest, Room
from edge.commands.commission.record import Record, Source
from edge.site import Site

_DIMMED_KW, _OVEN_KW = 4.2, 5.0
_MARGIN_KW, _LOSSES = 0.25, 0.1


class Headroom:
    """Until the meter's `gain` is known, there must be room whichever way round it could be."""

    def __init__(self, site: Site, record: Record, flows: list[Source]) -> None:
        self._grid, self._flows, self._record = site.grid, flows, record
        self.meter = next(iter(record.meters()), None)
        self.gain: float | None = None
        self._tenfold = 0  # by how many more steps showed ten times too large than showed right

    def note_move(self, from_s: float, until_s: float) -> None:
        """Compare the meter with the devices over this time. A tenfold one is soon at a limit that the house is not."""
        if self.meter and not self.gain:
            meter, flows = self._record.signal(self.meter, "grid_kw"), [self._record.signal(*it) for it in self._flows]
            moved_kw = sum(flow.level(until_s, 0) - flow.level(from_s, 0) for flow in flows if flow)
            shown = abs((meter.level(until_s, 0) - meter.level(from_s, 0)) / moved_kw) if abs(moved_kw) > 0.5 else 0
            self._tenfold += (7 < shown < 14) - (0.5 < shown < 2)

    def looks_tenfold(self, jump_kw: float, step_kw: float) -> bool:
        """Until one move has been compared, such a jump is more likely a wrong scale than an oven."""
        return not (self.gain or self._tenfold) and max(5 * step_kw, _OVEN_KW) <= jump_kw <= 14 * step_kw

    def room(self, latest: Latest) -> Room | None:
        """None while the meter is not heard. Without any, all that is known to flow is all that flows."""
        flows_kw = [flow.factor * (latest[flow.device].get(flow.key) or 0.0) for flow in self._flows]
        shown_kw = latest[self.meter].get("grid_kw") if self.meter else sum(flows_kw)
        if shown_kw is None:
            return None
        scale = 10.0 if self._tenfold > 0 else 1.0
        gains = [self.gain] if self.gain else [scale, -scale] if self.meter else [1.0]
        least_load_kw = -_MARGIN_KW - _LOSSES * sum(map(abs, flows_kw)) if self._record.all_measured else -math.inf
        possible = [gain for gain in gains if shown_kw / gain - sum(flows_kw) >= least_load_kw] or gains[:1]
        rooms = [self._room(latest, shown_kw / gain, gain) for gain in possible]
        return Room(*map(min, zip(*rooms, strict=True)))._replace(grid_kw=rooms[0].grid_kw)

    def _room(self, latest: Latest, grid_kw: float, gain: float) -> Room:
        grid, meter = self._grid, latest[self.meter] if self.meter else {}
        caps_kw = [_DIMMED_KW if it.get("dimmed") else it.get("import_cap_kw") for it in latest.values()]
        import_kw = min([grid.import_limit_kw, *(kw for kw in caps_kw if kw is not None)])
        currents_a = [a for key in GRID_CURRENTS[: grid.phases] if (a := meter.get(key)) is not None]
        # A wrong scale may be in the currents too, or in the power alone.
        shown_kw = sum(currents_a) * grid.voltage_v / 1000
        alike = abs(shown_kw / gain - grid_kw) <= abs(shown_kw * math.copysign(1, gain) - grid_kw)
        currents_a = [a / (gain if alike else math.copysign(1, gain)) for a in currents_a]
        currents_a = currents_a or [grid_kw * 1000 / grid.voltage_v / grid.phases]
        fuse_a = grid.fuse_a or math.inf
        down_kw, up_kw = grid.export_limit_kw + grid_kw, import_kw - grid_kw
        return Room(down_kw, up_kw, fuse_a + min(currents_a), fuse_a - max(currents_a), grid_kw)
