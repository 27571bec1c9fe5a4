"""Separates the load from what is steered, when the two are not measured at the same moment.

Meter less battery is the load only if both readings are of one instant. If the meter lags, each move of the battery
shows as a change of load, the battery answers that too, and the loop never settles. All that is really known is that
the meter saw one of the battery's recent powers. That gives a range for the load, and the estimate moves only as far
as it must to stay inside. So it follows a step at once while nothing else moves, and never overshoots.
"""

_CALM = 15  # times as long as it was wary for nothing


class Remainder:
    """What a meter shows beyond what is steered, in kW, kvar or A."""

    value: "float | None" = None
    margin = 0.0  # by how much it may be higher, just after an overload
    _wary_ticks = _calm_ticks = 0
    _before = _proof = 0.0  # the last value but one, and the one that would show the wariness to have been right

    def update(self, metered: float, steered: float, least: float, most: float) -> float:
        """`steered` is the latest word, and the meter saw something between `least` and `most`."""
        last = self._before = metered - steered if self.value is None else self.value
        value = self.value = min(max(last, metered - most), metered - least)
        if self._wary_ticks:
            self._wary_ticks -= 1
            self.margin = max(min(last + self.margin, metered - least) - value, 0.0) if self._wary_ticks else 0.0
            self._calm_ticks = 0 if value >= self._proof else self._calm_ticks
        elif self._calm_ticks:
            self._calm_ticks -= 1
        return value

    def overloaded(self, at_worst: float, ticks: int) -> None:
        """A load that starts while a car is speeding up hides in that range, and a fuse cannot wait for it to close.

        If it was only the car overshooting, to be wary each time would keep it from ever settling.
        """
        value, before = self.value or 0.0, self._before
        if not (self._wary_ticks or self._calm_ticks):
            self._wary_ticks, self._calm_ticks, self._proof = ticks, _CALM * ticks, before + (at_worst - before) / 4
        if self._wary_ticks:
            self.margin = max(self.margin, at_worst - value)

    def forget(self) -> None:
        self.value, self.margin, self._wary_ticks, self._calm_ticks = None, 0.0, 0, 0


def remember(values: "list[float]", value: float, count: int) -> None:
    values.append(value)
    if len(values) > count:
        del values[0]
