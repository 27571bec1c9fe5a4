"""What stands behind Home Assistant's entities is unknown, so it cannot be emulated."""

from drivers.device import Clock
from drivers.errors import InputError
from edge.site.devices import Device
from sim.emulators.base import Emulator


def emulate(device: Device, clock: Clock) -> Emulator:
    raise InputError(f"{device.name}: there is no emulator for Home Assistant; leave its [[device]] tables out")
