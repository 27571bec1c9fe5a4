"""What a device's profile knows of its watchdog."""

from collections.abc import Collection

from edge.site.devices import Device

_ROUNDED_UP_S = 60.0  # some devices count whole minutes


def known_watchdog_s(device: Device, setpoints: Collection[str]) -> float | None:
    """The longest silence that these orders should outlast. None if no watchdog is known to end them.

    Behind a broker or Home Assistant, it is for the owner to provide one.
    """
    profile, asked_s = device.load_profile(), device.watchdog_seconds
    layout = profile.layout
    if profile.protocol == "http":
        orders = [order for field in layout.fields.values() for order in field.orders.values()]
        return asked_s if any(order.lapses for order in orders) else None
    if profile.protocol != "modbus":
        return asked_s
    for control in (control for control in layout.controls if control.setpoint in setpoints):
        behaviour = layout.behaviours[control.setpoint]
        stated = behaviour.watchdog_s
        if stated and (fixed_s := stated({})):
            return fixed_s
        timers = [name for name, formula in control.write if "watchdog_s" in formula.names]
        if stated or (timers and not behaviour.setpoints):  # a timer may end only part of an order
            return asked_s + _ROUNDED_UP_S * any("minute" in name for name in timers)
    return None
