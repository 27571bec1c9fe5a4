"""A board's clocks, in whole numbers: a single float cannot hold the date."""

import time

EARLIEST_S = 1_735_689_600  # 2025, before any release
_EPOCH_MS = 946_684_800_000 if time.gmtime(0)[0] == 2000 else 0  # many ports count from 2000


def utc_ms() -> int:
    return time.time_ns() // 1_000_000 + _EPOCH_MS


class Stopwatch:
    def __init__(self) -> None:
        self._last_ms = time.ticks_ms()

    def lap_s(self) -> float:
        """Since the last lap, by the steady clock."""
        last_ms, self._last_ms = self._last_ms, time.ticks_ms()
        return time.ticks_diff(self._last_ms, last_ms) / 1000


class Timer:
    """Runs out after `duration_ms` by the steady clock. Look at it every few days, before that clock wraps."""

    def __init__(self, duration_ms: int = 0) -> None:
        self._end: int | None = time.ticks_add(time.ticks_ms(), duration_ms)

    def left_ms(self) -> int:
        left_ms = 0 if self._end is None else max(time.ticks_diff(self._end, time.ticks_ms()), 0)
        if not left_ms:
            self._end = None
        return left_ms
