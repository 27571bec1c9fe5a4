"""Turns the ticks of each slot into the means that forecasts learn from."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.plan.slots import Slots
    from edge.core.tick.state import Tick

_LEAST_COVER = 0.25
_MOST_WAITING = 2000


class SlotMeans:
    """None is unknown. Where PV was `held_back`, more was available than `pv_kw`."""

    def __init__(
        self,
        index: int,
        load_kw: "float | None",
        pv_kw: "float | None",
        held_back: bool = False,
        outdoor_c: "float | None" = None,
    ) -> None:
        self.index, self.load_kw, self.pv_kw, self.held_back, self.outdoor_c = (
            index,
            load_kw,
            pv_kw,
            held_back,
            outdoor_c,
        )


class SlotAverager:
    def __init__(self, slots: "Slots", tick_s: float) -> None:
        self.slots, self.ticks_per_slot = slots, slots.length_s / tick_s
        self._index: int | None = None
        self._sums, self._counts = [0.0] * 4, [0] * 4
        self._finished: list[SlotMeans] = []

    def add(self, tick: "Tick") -> None:
        time_s, estimate = tick.time_s, tick.estimate
        if estimate.doubt and self.slots.index(time_s) == self._index:
            self._sums, self._counts = [0.0] * 4, [0] * 4  # it has been wrong for a while
            return
        # Without the PV reading, load and PV cannot be told apart; nor can load and an asset that is not heard.
        load_kw = estimate.subtracted_kw if estimate.pv_known and estimate.assets_known else None
        pv_kw = estimate.sun_kw if estimate.pv_known else None
        if self.slots.index(time_s) != self._index:
            self._finish()
            self._index = self.slots.index(time_s)
        for place, value in enumerate((load_kw, pv_kw, estimate.held_back, tick.readings.site.outdoor_c)):
            if value is not None:
                self._sums[place] += value
                self._counts[place] += 1
        if self.ticks_per_slot <= 1:  # this reading is the whole slot
            self._finish()

    def _finish(self) -> None:
        if self._index is not None:
            enough = _LEAST_COVER * self.ticks_per_slot
            means = [total / count if count >= enough else None for total, count in zip(self._sums, self._counts)]
            self._finished.append(SlotMeans(self._index, means[0], means[1], (means[2] or 0.0) > 0.2, means[3]))
            if len(self._finished) > _MOST_WAITING:
                self._finished.pop(0)
        self.abandon()

    def abandon(self) -> None:
        """Drop what there is of the present slot."""
        self._index, self._sums, self._counts = None, [0.0] * 4, [0] * 4

    def take(self) -> "list[SlotMeans]":
        finished, self._finished = self._finished, []
        return finished
