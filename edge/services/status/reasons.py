"""Why the controller does what it does, in an owner's words.

A plan explains a slot's expected averages. Where the present moment visibly differs, the words follow the moment.
"""

from typing import Any

from edge.core.plan.handover import Plan
from edge.core.tick.state import Tick

_TELLING_KW = 0.1
_NAMED_AT_MOST = 2  # of assets that do the same
_STATES = {
    "starting": "waiting for the first readings",
    "paused": "paused: batteries run under their own control, and no car waits for a better price",
    "no_meter": "no reading from the grid meter, so devices are at their safe settings",
    "outage": "the grid is down, so the site runs on its own power",
    "no_clock": "the clock is not set, so simple rules apply, without regard to prices",
    "self_consumption": "storing spare solar and using it first, as the site file asks",
    "no_plan": "no plan yet, so simple rules apply, without regard to prices",
}


def of_asset(asset: dict[str, Any], tick: Tick) -> str:
    """From an asset's status. Empty where no plan steers it."""
    schedule = tick.plan.schedules.get(asset["name"]) if tick.plan else None
    if not (tick.plan and schedule):
        return ""
    words, planned_kw = schedule.reason(tick.plan, tick.slot), schedule.kw[tick.slot]
    kw, grid_kw = asset["kw"], tick.readings.site.grid_kw
    if asset["kind"] == "battery" and tick.readings.assets.get(asset["name"], {}).get("lost"):
        return "no reading from the battery, so it is left to itself"
    if kw is None or grid_kw is None or tick.plan.reserves:
        return words
    if asset["kind"] == "battery" and kw > _TELLING_KW > max(planned_kw, grid_kw):
        return "storing spare solar"
    if asset["kind"] == "battery" and kw < -_TELLING_KW < min(planned_kw, grid_kw):
        return "covering the house, which needs more than was forecast"
    if asset["kind"] == "ev" and asset["plugged"] and abs(kw) < _TELLING_KW < planned_kw:
        return f"{words}, but not at this moment"
    spare_kw = tick.estimate.sun_kw - (tick.estimate.load_kw or 0.0)
    if asset["kind"] == "ev" and planned_kw < _TELLING_KW < kw:
        if kw < spare_kw + 3 * _TELLING_KW:
            return f"{asset['name']} charges on spare solar"
        if asset["mode"] == "now" or asset["shortfall_kwh"]:
            return f"{asset['name']} takes what room there is, ahead of the plan"
    return words


def of_site(state: str, tick: Tick | None, by_asset: dict[str, str], wished: dict[str, str]) -> str:
    """`wished` is for what an owner's wish or the neighbours' limit is steering, with or without a plan."""
    if tick is None or state == "outage":
        reserves = tick.plan.reserves if tick and tick.plan else None
        return f"{_STATES[state]}; {reserves.outlook}" if reserves else _STATES[state]
    if tick.plan and state == "planned":
        words = _joined(tick.plan, tick.slot, by_asset | wished)
    else:
        words = "; ".join([*wished.values(), _STATES[state]])
    if tick.grid_kw is not None and tick.grid_kw > max(tick.limits.import_kw - _TELLING_KW, _TELLING_KW):
        return f"import is at its limit of {tick.limits.import_kw:.1f} kW; {words}"
    return words


def of_past(state: str, tick: Tick, names: list[str]) -> str:
    """For a tick that has ended, whose assets have since moved on."""
    return of_slot(tick.plan, tick.slot, names) if tick.plan and state == "planned" else _STATES[state]


def of_slot(plan: Plan, slot: int, names: list[str]) -> str:
    return _joined(plan, slot, {n: plan.schedules[n].reason(plan, slot) for n in names if n in plan.schedules})


def _joined(plan: Plan, slot: int, by_asset: dict[str, str]) -> str:
    """Thirty chargers that do the same take one part of the line."""
    alike: dict[str, list[str]] = {}
    for name, words in by_asset.items():
        if words and words not in (group := alike.setdefault(words.removeprefix(f"{name} "), [])):
            group.append(words)
    parts = []
    for group in alike.values():
        parts += group if len(group) <= _NAMED_AT_MOST else [f"{group[0]}, like {len(group) - 1} others"]
    if curtailing := plan.curtailing_reason(slot):
        parts.append(curtailing)
    return "; ".join(parts) or "nothing to steer"
