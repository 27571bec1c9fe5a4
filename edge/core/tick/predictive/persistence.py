"""A forecast of the net load over the next minutes."""

_SAMPLES_A_MEAN = 8
_MEMORY = 0.99  # of each sample, so that the weather of the last hour or two counts


class Persistence:
    """The load returns from its present value to its recent mean, at a rate that is learnt as it goes."""

    def __init__(self, mean_s: float, tick_s: float) -> None:
        self._gain, self._sample_ticks = tick_s / (mean_s + tick_s), max(round(mean_s / _SAMPLES_A_MEAN / tick_s), 1)
        self._sample_s = self._sample_ticks * tick_s
        self._kept = self._seen = 0.0  # sums of a regression: what is left of a departure one sample later
        self.reset()

    def reset(self) -> None:
        self._mean_kw: float | None = None
        self._sample, self._ticks = (0.0, 0.0), 0

    def changes_kw(self, kw: float, leads_s: "list[float]") -> "list[float]":
        """Takes this tick's value. Gives the change that is expected by each lead."""
        mean_kw = self._mean_kw = kw if self._mean_kw is None else self._mean_kw + self._gain * (kw - self._mean_kw)
        self._ticks += 1
        if self._ticks >= self._sample_ticks:
            then_kw, departure_kw = self._sample
            self._kept = _MEMORY * self._kept + departure_kw * (kw - then_kw)
            self._seen = _MEMORY * self._seen + departure_kw * departure_kw
            self._sample, self._ticks = (mean_kw, kw - mean_kw), 0
        share = min(max((self._kept + 0.01) / (self._seen + 0.01), 0.0), 1.0)
        return [(mean_kw - kw) * (1 - share ** (lead_s / self._sample_s)) for lead_s in leads_s]
