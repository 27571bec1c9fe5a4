"""The SunSpec registers to write for each setpoint. Every one sets a revert timer before it takes effect."""

import math
from collections.abc import Sequence

from drivers.device import DeviceError
from drivers.portable.registers import Register
from drivers.sunspec.chain import Model

Wants = Sequence[tuple[Register, float]]
BOTH_CAPS = 3
ABSOLUTE_MODES = {"w": 1, "var": 4}


def storage_band(model: Model, low_kw: float, high_kw: float, revert_s: float) -> Wants:
    """Model 124 caps charging and discharging, and a negative cap forces flow the other way."""
    if not (max_w := model.numbers.get("max_w")):
        raise DeviceError("the inverter gives no maximum battery power (WChaMax)")
    low, high = (min(max(1e5 * kw / max_w, -100), 100) for kw in (low_kw, high_kw))
    wants = _optional(model, "revert_s", math.ceil(revert_s))
    if low > 0 and model.numbers.get("grid_charging") == 0:
        wants = [*wants, (model.register("grid_charging", flash=True), 1)]
    rates = [(model.register("out_percent", feeds=True), -low), (model.register("in_percent", feeds=True), high)]
    return [*wants, *rates, (model.register("mode", feeds=True), BOTH_CAPS)]


def storage_release(model: Model) -> Wants:
    return [(model.register("mode"), 0), (model.register("out_percent"), 100), (model.register("in_percent"), 100)]


def output_limit(model: Model, percent: float, revert_s: float, in_flash: bool) -> Wants:
    """For model 123 or 704. With `in_flash`, as at SMA, only the percentage may be written often.

    Such an inverter need not show the percentage that it obeys.
    """
    limit = model.register("limit_percent", feeds=True, read_back=not in_flash)
    rounded_down = math.floor(min(max(percent, 0), 100) / limit.scale + 1e-6) * limit.scale
    return [
        *_optional(model, "limit_on_after", 0, in_flash),
        *_optional(model, "limit_revert_s", math.ceil(revert_s), in_flash),
        (limit, rounded_down),
        (model.register("limit_on", feeds=not in_flash, flash=in_flash), 1),
    ]


def exact_power(model: Model, point: str, into_battery_k: float, revert_s: float) -> Wants:
    """Model 704's "w" or "var", which count what the inverter gives out."""
    return [
        *_optional(model, f"{point}_on_after", 0),
        *_optional(model, f"{point}_revert_s", math.ceil(revert_s)),
        (model.register(f"{point}_mode"), ABSOLUTE_MODES[point]),
        (model.register(point, feeds=True), -1000 * into_battery_k),
        (model.register(f"{point}_on", feeds=True), 1),
    ]


def switch_off(model: Model, point: str) -> Wants:
    return [(model.register(f"{point}_on"), 0)]


def _optional(model: Model, name: str, value: float, flash: bool = False) -> Wants:
    return [(model.register(name, flash=flash), value)] if name in model.numbers else []
