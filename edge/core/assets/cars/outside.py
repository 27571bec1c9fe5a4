"""A car as it is dealt with from outside the tick: commands, its status, and what outlives a restart."""

from edge.core.assets.asset import number_within
from edge.core.assets.cars.goal import SHORT_KWH
from edge.core.assets.cars.habits import Habits
from edge.core.assets.cars.stay import Stay
from edge.core.assets.cars.wishes import MODES
from solvers.scalars import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.assets.cars.car import Car
    from edge.core.assets.cars.wishes import Wishes
    from edge.core.tick.state import Values

_FURTHEST_S = 31 * 86400


def change(wishes: "Wishes", key: str, value: "Any", time_s: int) -> bool:
    """False if there is no such key."""
    if key == "mode":
        if value not in MODES:
            raise ValueError("mode must be one of " + ", ".join(MODES))
        wishes.mode = value
    elif key == "ready_by":
        wishes.once_s = None if value is None else _time_s(wishes, value, time_s)
    elif key not in ("target_kwh", "target_soc"):
        return False
    elif value is None:
        setattr(wishes, key, None)
    elif key == "target_kwh":
        wishes.target_kwh, wishes.target_soc = number_within(value, 0.0, 1e5, key), None
    elif wishes.table.capacity_kwh is None:
        raise ValueError("target_soc needs capacity_kwh in the site file; use target_kwh")
    else:
        wishes.target_kwh, wishes.target_soc = None, number_within(value, 0.0, 1.0, key)
    return True


def _time_s(wishes: "Wishes", value: "Any", time_s: int) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        if not time_s < value <= time_s + _FURTHEST_S:
            raise ValueError("ready_by must be within the next 31 days")
        return value
    parts = value.split(":") if isinstance(value, str) else []
    digits = all(0 < len(part) <= 2 and not part.strip("0123456789") for part in parts)
    if not (len(parts) in (2, 3) and digits and int(parts[0]) < 24 and int(parts[1]) < 60):
        raise ValueError('ready_by must be a time of day such as "07:00", whole UTC seconds, or null')
    return wishes.next_s(int(parts[0]) * 60 + int(parts[1]), (), time_s)


def status(car: "Car") -> "Values":
    stay, goal, schedule, wishes = car.stay, car.goal, car.following, car.wishes
    due_s = goal.due_s if goal else wishes.ready_by_s(car.time_s)
    return {
        "kw": car.measured_kw,
        "plugged": car.plugged,
        "soc": stay.soc if stay else None,
        "mode": wishes.mode,
        "ready_by_s": due_s,
        "ready_by": None if due_s is None else car.calendar.clock(due_s),
        "target_kwh": wishes.target_kwh,
        "target_soc": wishes.target_soc,
        "delivered_kwh": stay.delivered_kwh if stay else None,
        "needed_kwh": max(goal.need_kwh, 0.0) if goal and not goal.guessed else None,
        "shortfall_kwh": _shortfall_kwh(car),
        "planned_by_s": schedule.due_s if schedule and goal else None,
        "miss_chance": schedule.miss_chance if schedule else None,
        "price_radius": schedule.price_radius if schedule else None,
    }


def _shortfall_kwh(car: "Car") -> "float | None":
    goal = car.goal
    if goal is None or goal.guessed or goal.due_s is None:
        return None
    rate_kw = 0.0 if goal.mode == "off" or goal.finished else goal.rate_kw
    short_kwh = goal.need_kwh - rate_kw * max(goal.due_s - car.time_s, 0) / 3600
    short_kwh = clamp(max(short_kwh, car.following.short_kwh if car.following else 0.0), 0.0, goal.need_kwh)
    return short_kwh if short_kwh > SHORT_KWH else 0.0


def _filed(wishes: "Wishes") -> "Values":
    return {"mode": wishes.table.mode, "target": [wishes.table.target_kwh, wishes.table.target_soc]}


def save(car: "Car") -> "Values":
    wishes, stay = car.wishes, car.stay
    target = [wishes.target_kwh, wishes.target_soc]
    return {
        "wishes": {"mode": wishes.mode, "target": target, "once_s": wishes.once_s, "filed": _filed(wishes)},
        "visits": [list(record) for record in car.habits.records],
        "debt": car.habits.debt,
        "broken": car.habits.broken,
        "stay": [stay.arrival_s, stay.seen_s, stay.delivered_kwh, stay.asked_kwh] if stay else None,
        "ready_by_s": car.ready_by_s,
        "taper_s": car.taper_s,
    }


def restore(car: "Car", saved: "Values") -> None:
    _restore_wishes(car.wishes, saved["wishes"])
    visits = tuple((visit[0], visit[1], visit[2], visit[3]) for visit in saved["visits"])
    car.habits, car.stay, car.taper_s = Habits(visits, saved["debt"], saved["broken"]), None, saved["taper_s"]
    if saved["stay"]:
        arrival_s, seen_s, delivered_kwh, asked_kwh = saved["stay"]
        stay = car.stay = Stay(int(arrival_s))
        stay.seen_s, stay.delivered_kwh, stay.asked_kwh = int(seen_s), delivered_kwh, asked_kwh
        overdue = saved["ready_by_s"] is not None and saved["ready_by_s"] <= stay.seen_s
        car.ready_by_s = saved["ready_by_s"] if overdue else car.wishes.ready_by_s(stay.seen_s)


def _restore_wishes(wishes: "Wishes", saved: "Values") -> None:
    """Where the site file has changed since, it is the newer wish."""
    filed, wishes.once_s = _filed(wishes), saved["once_s"]
    if saved["filed"]["mode"] == filed["mode"]:
        wishes.mode = saved["mode"]
    if saved["filed"]["target"] == filed["target"] and (wishes.table.capacity_kwh or saved["target"][1] is None):
        wishes.target_kwh, wishes.target_soc = saved["target"]
