"""Time on a board that has no clock battery."""

import logging
import os
import time

log = logging.getLogger(__name__)

EARLIEST_S = 1_735_689_600  # 2025, before any release
JUMP_S = 5.0
_DOUBT_MARGIN_S = 120
_LONGEST_DOUBT_S = 3600


class Clock:
    """The system's two clocks. A simulation puts its own in their place."""

    earliest_s = EARLIEST_S  # that it can rightly show
    sync_folder = "/run/systemd/timesync"  # there while systemd keeps the time

    def steady_s(self) -> float:
        return time.monotonic()

    def wall_s(self) -> float:
        return time.time()

    def awaits_setting(self) -> bool:
        """After a power cut, systemd resumes from its last stamp, which looks right, until it hears the real time."""
        just_booted = self.steady_s() < _LONGEST_DOUBT_S and os.path.isdir(self.sync_folder)
        return just_booted and not os.path.exists(f"{self.sync_folder}/synchronized")


class Timebase:
    """UTC for the controller: the wall clock, unless that shows a time before the last one known to have passed.

    Such a clock is not `trusted`, and time counts on from the last known one. The doubt ends when the clock is set,
    or after an hour, since it may have been the stored time that was wrong.
    """

    def __init__(self, clock: Clock, last_seen_s: float = 0.0) -> None:
        self.clock = clock
        self._started_s, self._was_set = clock.steady_s(), False
        self._wall_offset_s = clock.wall_s() - self._started_s
        self._floor_s = max(last_seen_s - _DOUBT_MARGIN_S, clock.earliest_s)
        self.trusted = clock.wall_s() >= self._floor_s
        self._offset_s = self._wall_offset_s if self.trusted else max(last_seen_s, clock.earliest_s) - self._started_s
        self.trusted = self.trusted and not clock.awaits_setting()
        if not self.trusted:
            log.warning("the clock may show a time in the past: self-consumption only, until it is set")

    def now_s(self) -> float:
        return self.clock.steady_s() + self._offset_s

    def follow(self) -> float:
        """Catch up with the wall clock. Returns by how much time jumped, or zero."""
        wall_s, steady_s = self.clock.wall_s(), self.clock.steady_s()
        if abs(self.clock.wall_s() - wall_s) > JUMP_S / 2:
            return 0.0  # the process was held up between the readings, so they do not belong together
        self._was_set |= abs(wall_s - steady_s - self._wall_offset_s) > JUMP_S
        self._wall_offset_s = wall_s - steady_s
        if self._was_set or steady_s - self._started_s > _LONGEST_DOUBT_S:
            self._floor_s = self.clock.earliest_s
        self.trusted = wall_s >= self._floor_s and (self._was_set or not self.clock.awaits_setting())
        change_s = self._wall_offset_s - self._offset_s
        # Small differences are left to add up, so that whole seconds do not flicker from tick to tick.
        if not self.trusted or abs(change_s) < 0.25:
            return 0.0
        self._offset_s = self._wall_offset_s
        if abs(change_s) <= JUMP_S:
            return 0.0
        log.warning("the clock jumped by %+.0f s", change_s)
        return change_s
