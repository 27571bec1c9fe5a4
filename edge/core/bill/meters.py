"""All that the tick knows of the bill. A tariff of plain rates loads nothing beyond this."""

from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.blocks import BlockMeter
    from edge.core.bill.calendar import Calendar
    from edge.core.bill.peaks import PeakMeter
    from edge.core.plan.handover import Plan, Request
    from edge.site.tariff import Tariff


class Meters:
    """Counts what the utility's meter counts, for each charge that depends on more than the moment."""

    def __init__(self, tariff: "Tariff", calendar: "Calendar", tick_s: float) -> None:
        self.tariff, self.calendar, self.tick_s = tariff, calendar, tick_s
        self.reset()

    def reset(self) -> None:
        """The bill starts afresh."""
        self.peaks: list[PeakMeter] = []
        self.blocks: list[BlockMeter] = []
        if self.tariff.demand:
            from edge.core.bill import peaks

            self.peaks = [peaks.PeakMeter(charge, self.calendar) for charge in self.tariff.demand]
        if self.tariff.block:
            from edge.core.bill import blocks

            self.blocks = [blocks.BlockMeter(charge, self.calendar) for charge in self.tariff.block]

    def observe(self, time_s: int, mean_kw: "float | None", month_peak_kw: "float | None" = None) -> float:
        """`mean_kw` is the grid flow since the last tick, and `month_peak_kw` the utility's own figure.

        Returns what the flow added to the bill, beyond its price per kWh.
        """
        added, longest_gap_s = 0.0, 2 * self.tick_s + 60
        for peak in self.peaks:
            added += peak.observe(time_s, mean_kw, longest_gap_s)
            if month_peak_kw is not None:
                peak.take_month_peak(month_peak_kw)
        for block in self.blocks:
            added += block.observe(time_s, mean_kw, longest_gap_s)
        return added

    def ceiling_kw(self, plan: "Plan") -> float:
        """The most that may be imported now without paying for more than a solved `plan` does."""
        ceiling_kw = INFINITY
        for peak, target_kw in zip(self.peaks, plan.peak_targets_kw):
            ceiling_kw = min(ceiling_kw, peak.ceiling_kw(target_kw, self.tick_s))
        for block, held in zip(self.blocks, plan.blocks_held):
            ceiling_kw = min(ceiling_kw, block.ceiling_kw(self.tick_s)) if held else ceiling_kw
        return ceiling_kw

    def report(self, request: "Request") -> None:
        """Tell the planner what has been counted."""
        request.peaks = [peak.state() for peak in self.peaks]
        request.blocks_kwh = [block.counted_kwh for block in self.blocks]

    def marks(self) -> object:
        """Changes when there is something that a restart must not lose."""
        return [peak.days for peak in self.peaks]

    def save(self) -> "dict[str, Any]":
        """Keys for the controller's own saved state, all of which `restore` is given."""
        return {"peaks": [peak.save() for peak in self.peaks], "blocks": [block.save() for block in self.blocks]}

    def restore(self, saved: "dict[str, Any]") -> None:
        earlier = saved.get("earlier_peaks") or [()] * len(self.peaks)
        for peak, state, earlier_peaks in zip(self.peaks, saved["peaks"], earlier):
            peak.restore(state, earlier_peaks)
        for block, state in zip(self.blocks, saved.get("blocks", ())):
            block.restore(state)
