"""What the tests put round a board: a UART on a pty, devices that are only values, and a clock that can be set."""

import select

from gridling import clock


class Uart:
    def __init__(self, path):
        self.file = open(path, "r+b")  # noqa: SIM115
        self.poller = select.poll()
        self.poller.register(self.file, select.POLLIN)
        self.write = self.file.write

    def read(self, most):
        data = b""
        while len(data) < most and self.poller.poll(0):
            data += self.file.read(1)
        return data or None


class Device:
    def __init__(self, controls=(), **values):
        self.controls, self.values, self.setpoints = controls, values, None

    def read(self):
        return self.values

    def apply(self, setpoints):
        self.setpoints = setpoints


def set_clock(time_ms):
    clock.utc_ms = lambda: time_ms
