"""Slots on the clock."""


class Slots:
    """Numbers the slots of all time. `phase_s` aligns them in zones that are not a whole hour from UTC."""

    def __init__(self, length_s: int, phase_s: int = 0) -> None:
        self.length_s, self.phase_s = length_s, phase_s
        self.per_day = 86400 // length_s

    def index(self, time_s: int) -> int:
        return (time_s + self.phase_s) // self.length_s

    def start_s(self, index: int) -> int:
        return index * self.length_s - self.phase_s
