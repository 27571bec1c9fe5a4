"""How a device and a meter answered a trial's steps, in a house whose own load jumps about meanwhile.

Each step gives a gain: what the meter showed over what was moved. A kettle spoils the steps during which it switches.
The steps differ in size and length, so spoilt ones seldom agree with each other, and the sound ones do.
"""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from drivers.device import EV_CURRENTS, GRID_CURRENTS
from edge.commands.commission.record import Record, Signal, Step, Trial, Wait

SOUND = (0.75, 1.3)  # losses, a DC reading and a voltage off its nominal value stay within this
PLAUSIBLE = (0.2, 3.5)  # of its order, a car may take a third or three times, by the phases that it uses
LONG_HOLD_S = 20.0
MOST_LAG_S = 30
_SPREAD = 0.22
_AGREEING = 4
_LEAD = 3  # of an accusation over the steps that speak against it
_BLIND_RESPONSE_S = 10.0
_USUAL_PERIOD_S = 10.0
_GONE_FOR_S = 6.0
_ASTRAY_KW = 0.6


class Move(NamedTuple):
    step: Step
    kw: float  # with whatever other devices say that they did meanwhile
    response_s: float


class Vote(NamedTuple):
    move: Move
    from_s: float
    until_s: float
    gain: float


class Fit(NamedTuple):
    gain: float
    votes: Sequence[Vote]


def within(value: float | None, bounds: tuple[float, float]) -> bool:
    return value is not None and bounds[0] <= value <= bounds[1]


def own_signal(record: Record, trial: Trial) -> Signal:
    return record.signal(*trial.source) if trial.source else Signal([], [])


def change(signal: Signal, step: Step) -> float:
    return signal.level(step.until_s) - signal.level(step.at_s)


def own_ratio(record: Record, trial: Trial) -> float | None:
    """What the device says that it did, over what it was told. None unless most steps agree."""
    own = own_signal(record, trial)
    ratios = [change(own, step) / step.change_kw for step in trial.steps if own.covers(step.at_s, step.until_s)]
    if not ratios:
        return None
    middle, spread = statistics.median(ratios), 0.6 if trial.kw_per_a else 0.25  # a car has limits of its own
    near = sum(abs(ratio - middle) <= max(spread * abs(middle), 0.03) for ratio in ratios)
    by_chance = abs(middle) > PLAUSIBLE[0] and _astray(own, trial, middle)
    return middle if near > 0.6 * len(ratios) and not by_chance else None


def _astray(own: Signal, trial: Trial, ratio: float) -> bool:
    """A battery that follows a kettle may move in time with the steps, but not to the levels that were ordered."""
    margin_kw = _ASTRAY_KW * max(abs(ratio), 1)
    far = [abs(own.level(step.until_s) - ratio * step.level_kw) > margin_kw for step in trial.steps]
    return trial.kind == "battery" and sum(far) > 0.7 * len(far)


def heedless(own: Signal, trial: Trial) -> bool:
    """Whether its own reading has nothing to do with the orders. A battery that follows the house does move."""
    ratios = [change(own, step) / step.change_kw for step in trial.steps if own.covers(step.at_s, step.until_s)]
    if ratios and sum(abs(ratio) < PLAUSIBLE[0] for ratio in ratios) > 0.7 * len(ratios):
        return True
    prompt = trial.kind == "battery" and (own.period_s() or 0) < LONG_HOLD_S
    seldom_right = sum(within(ratio, SOUND) for ratio in ratios) <= len(ratios) / 4
    return prompt and len(ratios) >= _AGREEING and (seldom_right or _astray(own, trial, 1.0))


def meter_period_s(meter: Signal) -> float:
    return min(meter.period_s() or _USUAL_PERIOD_S, MOST_LAG_S)


def moves(record: Record, trial: Trial, as_reported: bool) -> list[Move]:
    """Without the steps during which other devices moved much, as a battery under its own control does."""
    own, others, found = own_signal(record, trial), [record.signal(*other) for other in trial.others], []
    for step in trial.steps:
        moved_kw = change(own, step) if own.covers(step.at_s, step.until_s) else 0.0
        response_s = None
        if abs(moved_kw) > 0.05 * abs(step.change_kw):
            response_s = own.crossing_s(step.at_s, step.until_s, own.level(step.at_s), 0.85 * moved_kw)
        own_kw = moved_kw if as_reported else step.change_kw
        others_kw = sum(change(other, step) for other in others if other)
        if abs(own_kw) >= max(2 * abs(others_kw), 0.05 * abs(step.change_kw)):
            found.append(Move(step, own_kw + others_kw, response_s or _BLIND_RESPONSE_S))
    return found


def fit_meter(meter: Signal, made: Sequence[Move], least: int = _AGREEING) -> Fit | None:
    """None while the evidence is not clear. The meter's lag is unknown, so each is tried."""
    period_s = meter_period_s(meter)
    ballots = [_votes(meter, made, lag_s, period_s, False) for lag_s in range(MOST_LAG_S + 1)]
    patient = _votes(meter, made, 0, period_s, True)
    noise_kw = _noise_kw(meter, period_s)
    blocs = [
        _bloc(votes, vote.gain)
        for votes in (*ballots, patient)
        for vote in votes
        if abs(vote.gain * vote.move.kw) > noise_kw
    ]
    nobody = Fit(1.0, ())
    sound = max((bloc for bloc in blocs if within(bloc.gain, SOUND)), key=_size, default=nobody)
    other = max((bloc for bloc in blocs if not within(bloc.gain, SOUND)), key=_size, default=nobody)
    against = max((len(bloc.votes) for bloc in blocs if not -0.5 < bloc.gain < 4), default=0)
    if len(sound.votes) >= max(least, len(other.votes), len(made) / 3, against + min(least, 2)):
        return sound
    if len(made) < _AGREEING + 2 or len(other.votes) < len(sound.votes) + _LEAD:
        silent = all(sum(abs(vote.gain) < 0.25 for vote in votes) > len(votes) / 2 for votes in ballots[:15] if votes)
        return Fit(0.0, ()) if silent and len(made) >= 2 * _AGREEING and len(ballots[0]) >= _AGREEING else None
    # A meter that averages shows only part of a step in a short time.
    long_holds = [vote for vote in patient if vote.until_s - vote.from_s >= LONG_HOLD_S]
    if 0.2 < other.gain < 1 and len(_bloc(long_holds, other.gain).votes) < _LEAD:
        return None
    sizes_kw = [abs(vote.move.kw) for vote in other.votes]
    needed = _AGREEING + 1 if max(sizes_kw) > 1.25 * min(sizes_kw) else 2 * _AGREEING  # a kettle is of one size too
    return other if len(other.votes) >= max(needed, len(made) / 2) else None


def _noise_kw(meter: Signal, period_s: float) -> float:
    """What it may show of a step that it does not see. With enough lags to try, such values agree by chance."""
    values = meter.values[:: math.ceil(period_s)]
    jumps_kw = sorted(abs(later - earlier) for earlier, later in zip(values, values[1:], strict=False))
    return max(8 * jumps_kw[len(jumps_kw) // 4] if jumps_kw else 0.0, 5e-4)


def _size(bloc: Fit) -> tuple[float, float]:
    """A window that catches only part of each step agrees as well as one that catches all. So may a later step's."""
    late = bloc.votes[0].from_s - bloc.votes[0].move.step.at_s > MOST_LAG_S / 3
    return len(bloc.votes) - 1.5 * late, abs(bloc.gain)


def _bloc(votes: Sequence[Vote], gain: float) -> Fit:
    agreeing = [vote for vote in votes if abs(vote.gain - gain) <= _SPREAD * abs(gain)]
    return Fit(statistics.median(vote.gain for vote in agreeing) if agreeing else gain, agreeing)


def _votes(meter: Signal, made: Sequence[Move], lag_s: float, period_s: float, whole_hold: bool) -> list[Vote]:
    votes = []
    for move in made:
        from_s = move.step.at_s + lag_s
        until_s = move.step.until_s if whole_hold else from_s + move.response_s + period_s + 1
        if meter.covers(from_s, until_s) and until_s <= meter.times_s[-1] + 1:
            seen_kw, values = meter.level(until_s) - meter.level(from_s), meter.between(from_s, until_s)
            there_and_back = max(values) - min(values) > 1.5 * abs(seen_kw) + 0.3 * abs(move.kw)
            if not there_and_back:
                votes.append(Vote(move, from_s, until_s, seen_kw / move.kw))
    return votes


def phase_gains(record: Record, meter: str, fit: Fit) -> list[float] | None:
    """The part of a step that each phase's current showed. They add up to the meter's gain."""
    currents = [record.signal(meter, key, record.voltage_v / 1000) for key in GRID_CURRENTS]
    if record.phases != 3 or not all(currents) or not fit.votes:
        return None
    return [
        statistics.median((kw.level(vote.until_s) - kw.level(vote.from_s)) / vote.move.kw for vote in fit.votes)
        for kw in currents
    ]


def drawing_phases(record: Record, trial: Trial) -> list[bool] | None:
    """Which of a charger's own phases took part in the steps."""
    currents = [record.signal(trial.source.device, key) for key in EV_CURRENTS] if trial.source else []
    moved_a = [statistics.median(abs(change(a, step)) for step in trial.steps) if a else 0.0 for a in currents]
    return [a > max(moved_a) / 2 for a in moved_a] if moved_a and max(moved_a) > 1 else None


def crossings_s(signal: Signal, votes: Sequence[Vote], share: float) -> list[float]:
    """For each step, how long after the order a meter had shown this share of it."""
    found = []
    for move, from_s, until_s, gain in votes:
        seen_s = signal.crossing_s(from_s, until_s, signal.level(from_s), share * gain * move.kw)
        found += [] if seen_s is None else [from_s - move.step.at_s + seen_s]
    return found


def ramp_kw_per_s(signal: Signal, steps: Sequence[Step]) -> float | None:
    """None if it is faster than the readings can show."""
    moved_kw = spent_s = 0.0
    for step in steps:
        start, step_kw = signal.level(step.at_s), change(signal, step)
        first_s, last_s = (signal.crossing_s(step.at_s, step.until_s, start, share * step_kw) for share in (0.15, 0.85))
        if first_s is not None and last_s is not None:
            moved_kw, spent_s = moved_kw + 0.7 * abs(step_kw), spent_s + last_s - first_s
    return moved_kw / spent_s if spent_s >= len(steps) > 0 else None


def watched(record: Record, trial: Trial) -> Signal:
    """What stands still for as long as an order holds."""
    return record.signal(trial.device, "grid_kw") if trial.holds_grid else own_signal(record, trial)


def left_after_s(record: Record, trial: Trial, wait: Wait) -> float | None:
    """When the device left its level for good. A cloud lowers the PV whatever its limit, so only a rise counts."""
    signal, since_s = watched(record, trial), None
    held_kw = signal.level(wait.at_s)
    for at_s, kw in zip(signal.times_s, signal.values, strict=True):
        if wait.at_s < at_s <= wait.until_s:
            gone = (held_kw - kw if trial.kind == "pv" else abs(kw - held_kw)) > wait.tolerance_kw
            since_s = None if not gone else at_s if since_s is None else since_s
            if since_s is not None and at_s - since_s >= _GONE_FOR_S:
                return since_s - wait.at_s
    return None


def paused(record: Record, trial: Trial, wait: Wait) -> bool:
    """A car is free to take nothing, and some chargers fall back to nothing. So that proves no order kept."""
    return abs(own_signal(record, trial).level(wait.until_s)) < wait.tolerance_kw


def stayed(record: Record, trial: Trial, wait: Wait) -> bool:
    """Whether it is plainly still held, and has not merely chosen that level for itself."""
    signal, last_s = watched(record, trial), (wait.until_s - _GONE_FOR_S, wait.until_s)
    if not signal.covers(*last_s) or (trial.kind in ("thermal", "curtailable") and not trial.steps[-1].level_kw):
        return False  # off is also where a relay rests
    if trial.kind == "ev" and paused(record, trial, wait):
        return False
    if abs(statistics.median(signal.between(*last_s)) - signal.level(wait.at_s)) > wait.tolerance_kw:
        return False
    if trial.kind == "battery" and abs(own_signal(record, trial).level(wait.until_s)) > 0.95 * trial.rated_kw:
        return False
    meters = record.meters() if trial.kind == "battery" else []
    grid_kw = record.signal(meters[0], "grid_kw").between(wait.until_s - 20, wait.until_s) if meters else [1.0]
    return statistics.median(map(abs, grid_kw)) > 0.15
