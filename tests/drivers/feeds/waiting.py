import time


def until(condition, limit_s=60):
    """Waits for `condition()` to be true, and returns its value."""
    deadline_s = time.monotonic() + limit_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.01)
    return value
