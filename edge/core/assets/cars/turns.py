"""Which of several cars gives way when a limit leaves too little for all. The lowest turn is shed first."""

from edge.core.assets.cars.charger import averages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.cars.charger import Charger
    from edge.core.assets.cars.goal import Goal
    from edge.core.assets.cars.schedule import CarSchedule
    from edge.core.tick.state import Tick

_TURN_S = 900
_LEAST_SPARE_H = 0.5
_PROMISED = 3  # above the turn of any car whose departure is a guess


def turn_of(tick: "Tick", goal: "Goal", charger: "Charger", schedule: "CarSchedule | None") -> float:
    waited_s = max(tick.time_s - goal.arrival_s, 0)
    same_s = min(abs(tick.time_s - charger.switched_s), waited_s)
    in_turn = bool(charger.kw) and (same_s < max(_TURN_S, charger.dwell_s) or goal.started)
    if schedule and schedule.leaves_s is not None:
        return _urgency(goal, schedule.leaves_s - tick.time_s) + (in_turn and not averages(tick))
    if averages(tick) or tick.policy == "none":
        # One that must be short takes only what the others leave. Then the last to come is the first to be shed.
        return _PROMISED + (not (schedule and schedule.short_kwh)) + _rank(waited_s)
    pressed = goal.due_s is not None and goal.need_kwh > goal.rate_kw * (goal.due_s - tick.time_s - _TURN_S) / 3600
    rank = 1 + _rank(same_s) if in_turn else -_rank(same_s) if charger.kw else _rank(same_s)
    return _PROMISED + rank + 3 * pressed


def _urgency(goal: "Goal", left_s: int) -> float:
    """From 0 to 1. To finish small and pressing charges first leaves the fewest cars short."""
    spare_h = left_s / 3600 - goal.need_kwh / goal.rate_kw
    return 1 / (1 + max(goal.need_kwh, 0.0) * max(spare_h, _LEAST_SPARE_H))


def _rank(seconds: int) -> float:
    return seconds / (seconds + 86400)
