"""Where a device is, and how a serial port is opened."""

import contextlib
import errno
import functools
import logging
import os
from typing import TYPE_CHECKING, NamedTuple

from drivers.device import NoLink

if TYPE_CHECKING:
    import serial

log = logging.getLogger(__name__)

CONSOLES = "/sys/class/tty/console/active"
FRAMINGS = ("8N1", "8E1", "8O1", "8N2", "7E1")
_ADVICE = {
    errno.EACCES: "permission denied; add this user to the dialout group",
    errno.EAGAIN: "in use by another program, perhaps a running gridling",
}


class Host(NamedTuple):
    host: str
    port: int = 502
    rtu_frames: bool = False  # a transparent serial gateway
    wrapping: str = ""  # "solarman" or "udp", for a maker's Wi-Fi stick
    logger_serial: int = 0  # of a Solarman stick; 0 to ask it
    connect_wait_s: float = 0.0  # some devices drop a request that follows the connection at once

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Port(NamedTuple):
    path: str
    baud: int = 9600
    framing: str = "8N1"

    def __str__(self) -> str:
        return self.path


@functools.cache
def _warn_of_console(path: str) -> None:
    """Raspberry Pi OS puts one on serial0, where it talks over any device."""
    with contextlib.suppress(OSError), open(CONSOLES) as consoles:
        if os.path.basename(os.path.realpath(path)) in consoles.read().split():
            log.warning("%s: the system's console shares this port; turn its login shell off with raspi-config", path)


def open_port(port: Port, timeout_s: float) -> "serial.Serial":
    import serial

    # A pseudo-terminal has no wire, and refuses parity.
    bits, parity, stops = tuple("8N1" if os.path.realpath(port.path).startswith("/dev/pts/") else port.framing)
    _warn_of_console(port.path)
    try:
        return serial.Serial(
            port.path, port.baud, int(bits), parity, int(stops), timeout_s, write_timeout=timeout_s or 1, exclusive=True
        )
    except Exception as error:  # pyserial lets termios errors out
        code = getattr(error, "errno", None)
        cause = _ADVICE.get(code, os.strerror(code)) if code else "not a serial port, or not at this speed and framing"
        raise NoLink(f"{port.path}: {cause}") from None
