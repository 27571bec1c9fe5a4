import pytest

from edge.runtime.clock import Clock, Timebase

STAMP_S = 1_780_000_000


class Booted(Clock):
    """Resumes from a stamp that is a minute old, as Raspberry Pi OS does after a power cut."""

    up_s = 20.0

    def steady_s(self):
        return self.up_s

    def wall_s(self):
        return STAMP_S - 60 + self.up_s


@pytest.mark.parametrize("ending", ["synchronised", "an hour", "no time service"])
def test_a_clock_that_resumed_from_a_stamp_is_doubted_until_it_is_set(tmp_path, ending):
    clock = Booted()
    clock.sync_folder = str(tmp_path / "timesync")
    if ending != "no time service":
        (tmp_path / "timesync").mkdir()
    timebase = Timebase(clock, STAMP_S)
    timebase.follow()
    assert timebase.trusted == (ending == "no time service")
    if ending == "synchronised":
        (tmp_path / "timesync/synchronized").touch()
    clock.up_s = 3601 if ending == "an hour" else 30
    timebase.follow()
    assert timebase.trusted and timebase.now_s() == clock.wall_s()
