"""Seeded fuzzing. FUZZ_TIMES=50 runs fifty times as many cases, and FUZZ_SEED picks others."""

import contextlib
import os
import random
import signal

import pytest

from tests.drivers.devices.conftest import pair  # noqa: F401

HANG_CPU_S = 5


@pytest.fixture
def chance():
    return random.Random(int(os.environ.get("FUZZ_SEED", 0)))


@pytest.fixture
def cases():
    """Counts out the cases, and fails one that hangs. It goes by processor time, so a busy machine does no harm."""

    def hung(*_):
        pytest.fail("a case hangs")

    def count(number):
        for case in range(number * int(os.environ.get("FUZZ_TIMES", 1))):
            signal.setitimer(signal.ITIMER_VIRTUAL, HANG_CPU_S)
            yield case

    with contextlib.ExitStack() as ending:
        ending.callback(signal.signal, signal.SIGVTALRM, signal.signal(signal.SIGVTALRM, hung))
        ending.callback(signal.setitimer, signal.ITIMER_VIRTUAL, 0)
        yield count
