"""One-off readings for `gridling read` and `gridling probe`. Nothing here can write to a device."""

import time
from collections.abc import Iterable

from drivers.device import Driver, NothingYet, Values

PATIENCE_S = 13.0  # a meter with a period of 10 s, caught just after the start of a telegram
MAIN_KEYS = ("grid_kw", "pv_kw", "battery_kw", "soc")


def read_patiently(driver: Driver, patience_s: float = PATIENCE_S) -> Values:
    deadline_s = time.monotonic() + patience_s
    while True:
        try:
            return driver.read()
        except NothingYet:
            if time.monotonic() > deadline_s:
                raise
            time.sleep(0.05)


def totals(readings: Iterable[Values]) -> Values:
    """The site's flows: the first grid reading, and sums of the rest. A sum with an unknown part is unknown."""
    site: Values = {}
    for values in readings:
        if site.get("grid_kw") is None:
            site["grid_kw"] = values.get("grid_kw")
        for key in {"pv_kw", "battery_kw", "ev_kw"}.intersection(values):
            so_far_kw, flow_kw = site.get(key, 0.0), values[key]
            site[key] = None if so_far_kw is None or flow_kw is None else so_far_kw + flow_kw
    return site


def describe(driver: Driver, values: Values) -> list[str]:
    width = max(map(len, [*values, "controls"]))
    rows = {key: _spelled(value) for key, value in values.items()}
    if driver.controls:
        rows["controls"] = ", ".join(sorted(driver.controls))
    return [f"{key:<{width}}  {text}" for key, text in rows.items()]


def _spelled(value: float | bool | None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "unknown" if value is None else f"{round(value, 3):.12g}"
