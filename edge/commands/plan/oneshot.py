"""One plan over a recording that is taken as known."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from drivers.errors import InputError, RunError
from drivers.files import History, Session
from edge.core.assembly import build_controller, build_planner
from edge.core.assets.battery.schedule import BatterySchedule
from edge.core.bill.statement import statement
from edge.core.controller import Controller
from edge.core.plan.handover import Plan
from edge.core.tick.readings import Readings
from edge.recordings.slots import known_future, row_slots
from edge.site import Site
from edge.site.home import MAX_PLAN_SLOTS
from edge.site.zones import calendar_for, iso_time

_SECONDS_PER_SLOT = 0.02
_RESTING_KW = 1e-3


def plan_recording(site: Site, history: History, sessions: Sequence[Session] = ()) -> dict[str, Any]:
    if len(history) > MAX_PLAN_SLOTS:
        raise InputError(f"one plan takes at most {MAX_PLAN_SLOTS} rows, not {len(history)}; use gridling-sim backtest")
    calendar, slots = calendar_for(site.site.timezone), row_slots(history)
    controller = build_controller(site, calendar, history.step_s, slots)
    controller.policy = "oracle"
    _tell_sessions(controller, sessions)
    planner = build_planner(controller, known_future(site, calendar, history, slots), precise=True)
    planner.slot_count = planner.even_count = len(history)
    planner.backend.time_limit_s += _SECONDS_PER_SLOT * len(history)
    states = {table.name: {"soc": table.initial_soc, "battery_kw": 0.0} for table in site.battery}
    controller.observe(Readings(history.start_s, {}, states))
    request = controller.request()
    plan = planner.plan(request) if request else None
    if plan is None:
        raise RunError("the solver found no plan in time; raise control.solver_seconds or plan fewer rows")
    return _described(site, history, controller, plan)


def _tell_sessions(controller: Controller, sessions: Sequence[Session]) -> None:
    cars: dict[str, Any] = {asset.name: asset for asset in controller.assets if asset.kind == "ev"}
    for name in sorted({session.ev for session in sessions} - set(cars)):
        raise InputError(f"the charging log names {name!r}, which is no [[ev]] of the site")
    for name, car in cars.items():
        car.expect([(s.arrival_s, s.departure_s, s.energy_kwh) for s in sessions if s.ev == name])


def _replayed(schedule: BatterySchedule, hours: float) -> tuple[np.ndarray, np.ndarray]:
    """Powers and the energy that they really leave, free of the solver's tolerance."""
    storage, stored_kwh, steps = schedule.storage, schedule.start_kwh, []
    for kw in schedule.kw:
        idle_kwh = stored_kwh * storage.kept_per_hour**hours
        drawn_kwh = storage.running_kw * hours * (abs(kw) > _RESTING_KW)
        stored_kwh = idle_kwh + storage.gain_kwh(kw, hours) - drawn_kwh
        stored_kwh = min(max(stored_kwh, min(idle_kwh, storage.low_kwh)), max(idle_kwh, storage.high_kwh))
        steps.append((storage.power_kw(stored_kwh - idle_kwh + drawn_kwh, hours), stored_kwh))
    return np.array(steps)[:, 0], np.array(steps)[:, 1]


def _described(site: Site, history: History, controller: Controller, plan: Plan) -> dict[str, Any]:
    horizon, step_s = plan.horizon, plan.horizon.slots.length_s
    columns = {
        name: np.zeros(horizon.size) for name in ("grid_kw", "battery_kw", "battery_kwh", "ev_kw", "curtailed_kw")
    }
    flow_kw, device_cost = plan.load_kw - plan.pv_kw, 0.0
    for asset in controller.assets:
        schedule = plan.schedules.get(asset.name)
        kw = np.zeros(horizon.size) if schedule is None else schedule.kw
        device_cost += schedule.cost if schedule else 0.0
        if isinstance(schedule, BatterySchedule):
            kw, stored_kwh = _replayed(schedule, step_s / 3600)
            columns["battery_kwh"] += stored_kwh
            columns["curtailed_kw"] += np.maximum(schedule.above_rating_kw - kw, 0)
            device_cost += schedule.storage.wear_per_kwh * float(np.maximum(-kw, 0).sum()) * step_s / 3600
        columns[f"{asset.kind}_kw"] = columns.get(f"{asset.kind}_kw", 0.0) + kw
        flow_kw = flow_kw + kw
    if site.pv and site.pv.curtailable:
        floor_kw = np.where(plan.sell < 0, 0.0, plan.floor_kw)
        wanted_kw = np.maximum(plan.curtailed_kw, floor_kw - flow_kw)
        columns["curtailed_kw"] = np.clip(wanted_kw, columns["curtailed_kw"], np.maximum(plan.pv_kw, 0))
    grid_kw = columns["grid_kw"] = flow_kw + columns["curtailed_kw"]
    columns["curtailed_kw"] += np.maximum(history.pv_kw - plan.pv_kw, 0)  # above every inverter's rating
    bill = statement(site.tariff, plan.calendar, plan.made_s, step_s, grid_kw, plan.buy, plan.sell)
    slots = [
        {
            "start": iso_time(horizon.edges_s[slot], site.site.timezone),
            **{name: round(float(values[slot]), 6) + 0.0 for name, values in columns.items()},
            "buy": float(plan.buy[slot]),
            "sell": float(plan.sell[slot]),
            "reason": plan.reason(slot),
        }
        for slot in range(horizon.size)
    ]
    return {"cost": sum(bill.values()) + device_cost, "slots": slots}
