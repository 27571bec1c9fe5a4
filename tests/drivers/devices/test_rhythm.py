"""Whether a topic's silence means anything."""

import pytest

from drivers.mqtt.rhythm import Rhythm


@pytest.mark.parametrize(
    ("gaps_s", "changing", "beat"),
    [
        ([5] * 6, False, (5, True)),
        ([5, 5, 5, 200, 5, 5], False, (5, True)),
        ([5] * 6, True, (5, False)),
        ([1, 1, 1, 1, 300, 1, 1], True, None),
        ([5], False, None),
    ],
    ids=["repeats itself", "was away once", "keeps changing", "only on change", "too new to tell"],
)
def test_the_beat(gaps_s, changing, beat):
    rhythm, now_s = Rhythm(), 0
    for gap_s in [0, *gaps_s]:
        now_s += gap_s
        rhythm.hear(now_s, b"%d" % (now_s * changing))
    assert rhythm.beat() == beat
