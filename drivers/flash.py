"""Rations the writes that may wear a device's flash memory."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

HOUR_S, DAY_S = 3600.0, 86_400.0
FORCING_WRITES, ALL_WRITES = 80, 99  # in any 24 hours; the difference is kept for releases


class FlashBudget:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._written_s: deque[float] = deque()
        self.hurried = False  # for a short test: writes are counted, but need not be spread over the day

    @property
    def used(self) -> int:
        """Writes in the last 24 hours."""
        while self._written_s and self._clock() - self._written_s[0] > DAY_S:
            self._written_s.popleft()
        return len(self._written_s)

    def allows(self, writes: int, releasing: bool) -> bool:
        return not writes or self.used + writes <= (ALL_WRITES if releasing else FORCING_WRITES)

    def spend(self, writes: int) -> None:
        self._written_s.extend([self._clock()] * writes)

    def refund(self, writes: int) -> None:
        for _ in range(writes):
            self._written_s.pop()

    def save(self) -> dict[str, Any]:
        """Ages, since no clock can be trusted across a restart. They grow by whole hours, so they seldom change."""
        if not (self._written_s and self.used):
            return {"flash_write_ages_s": []}
        newest_s = self._written_s[-1]
        quiet_s = (self._clock() - newest_s) // HOUR_S * HOUR_S
        ages_s = [math.floor(newest_s - at_s + quiet_s) for at_s in self._written_s]
        return {"flash_write_ages_s": ages_s}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Takes it that no time has passed since the save, which errs towards writing less."""
        ages_s = saved.get("flash_write_ages_s")
        if isinstance(ages_s, list):
            earlier_s = [self._clock() - age_s for age_s in ages_s if isinstance(age_s, int | float) and age_s >= 0]
            self._written_s = deque(sorted([*earlier_s, *self._written_s])[-ALL_WRITES:])
