"""The two failures that a command reports without a traceback, and a device's kinds of the second. MicroPython code."""


class InputError(Exception):
    """The user gave something unusable. The message names the file, the place and the cause."""


class RunError(Exception):
    """Something outside failed at run time: a device, a feed, the broker or the disk."""


class DeviceError(RunError):
    """A device did not do what was asked."""


class Unreachable(DeviceError):
    """No usable answer came."""


class NoLink(Unreachable):
    """The address or port itself cannot be opened."""


class NothingYet(DeviceError):
    """A device that speaks when it likes has said nothing recent. Asking again soon may help."""


class ReadOnly(DeviceError):
    """A write was stopped before it reached the wire."""
