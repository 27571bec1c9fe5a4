"""Tells a topic that is published at a fixed rate, whose silence means death, from one published only on change."""

from collections import deque

_REMEMBERED = 24
_BURST_S = 0.04
_SHARE = 0.7


class Rhythm:
    def __init__(self) -> None:
        self._heard_s: float | None = None
        self._payload = b""
        self._gaps: deque[tuple[float, bool]] = deque(maxlen=_REMEMBERED)  # each with whether it ended in a repeat

    def hear(self, now_s: float, payload: bytes) -> None:
        if self._heard_s is not None and now_s - self._heard_s > _BURST_S:
            self._gaps.append((now_s - self._heard_s, payload == self._payload))
        self._heard_s, self._payload = now_s, payload

    def new(self) -> bool:
        return len(self._gaps) < 2

    def beat(self) -> tuple[float, bool] | None:
        """The usual gap, and whether it is kept even with nothing new to say. None if there is no such gap."""
        gaps = tuple(self._gaps)
        if self.new():
            return None
        beat_s = sorted(gap_s for gap_s, _ in gaps)[len(gaps) // 2]
        regular = [(gap_s, repeat) for gap_s, repeat in gaps if 0.4 * beat_s <= gap_s <= 1.5 * beat_s + 1]
        if any(repeat for _, repeat in regular):
            return (beat_s, True) if len(regular) >= _SHARE * len(gaps) else None
        # A ramp makes any publisher regular for a while, so here it is time that counts.
        return (beat_s, False) if sum(s for s, _ in regular) >= _SHARE * sum(s for s, _ in gaps) else None
