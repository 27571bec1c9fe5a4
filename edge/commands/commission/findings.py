"""What a record shows: figures for each trial, and what is wrong, with the keys that correct it."""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from edge.commands.commission import measuring
from edge.commands.commission.measuring import PLAUSIBLE, SOUND, within
from edge.commands.commission.record import Record, Trial, Wait
from edge.commands.commission.verdicts import Verdict, judge, offered_phases

_NO_LOAD_KW = -0.25
_SIDE_S = 12.0  # of the first readings, while nothing is ordered


class Finding(NamedTuple):
    """A `fault` needs correcting before gridling runs. Anything else is worth knowing."""

    about: str
    code: str
    fault: bool
    text: str
    table: str = ""  # where `keys` belong
    keys: dict[str, Any] | None = None


def figures(record: Record, trial: Trial) -> dict[str, Any]:
    meter = next(iter(record.meters()), None)
    verdict, own = judge(record, trial, meter), measuring.own_signal(record, trial)
    found: dict[str, Any] = {"asset": trial.asset, "device": trial.device or None, "steps": len(trial.steps)}
    found |= {"not_tried": trial.cut_short or None, "follows": _rounded(verdict.order_gain)}
    found |= dict.fromkeys(("sign", "scale", "phases", "delay_s", "settled_s", "ramp_kw_per_s"))
    if meter and verdict.fit and verdict.fit.votes and verdict.meter_gain:
        signal, votes = record.signal(meter, "grid_kw"), verdict.fit.votes
        found |= {"sign": 1 if verdict.fit.gain > 0 else -1, "scale": _rounded(abs(verdict.meter_gain))}
        found["phases"] = _phases(record, meter, verdict)
        for key, share in (("delay_s", 0.2), ("settled_s", 0.8)):
            found[key] = _rounded(statistics.median(measuring.crossings_s(signal, votes, share) or [math.nan]))
    if own and verdict.order_gain and verdict.reading_gain:
        ramp = measuring.ramp_kw_per_s(own, trial.steps)
        found["ramp_kw_per_s"] = ramp and _rounded(ramp / abs(verdict.reading_gain))
    for key, wait in (("watchdog", trial.watchdog), ("release", trial.release)):
        left_s = wait and measuring.left_after_s(record, trial, wait)
        found[key] = True if left_s else False if wait and measuring.stayed(record, trial, wait) else None
        found[f"{key}_s"] = _rounded(left_s)
    return found


def findings(record: Record) -> list[Finding]:
    found = [
        Finding(name, "silent", not record.sun_unseen, f"It gives no reading: {log.problem}.")
        for name, log in record.logs.items()
        if not log.samples
    ]
    tried, meters = [trial for trial in record.trials if trial.steps], record.meters()
    for meter in meters:
        verdicts = [(trial, judge(record, trial, meter)) for trial in tried]
        found += _meter(record, meter, [(trial, verdict) for trial, verdict in verdicts if verdict.fit])
    for trial in tried:
        verdict = judge(record, trial, meters[0] if meters else None)
        found += [*_obedience(record, trial, verdict), *_lapses(record, trial)]
        if meters and verdict.fit and verdict.fit.votes:
            found += _wiring(record, trial, meters[0], verdict)
    found += _timing(record, tried, meters[0]) if meters else ()
    return sorted(found, key=lambda finding: not finding.fault)


def _meter(record: Record, meter: str, verdicts: Sequence[tuple[Trial, Verdict]]) -> Iterator[Finding]:
    gains = [(trial, gain) for trial, verdict in verdicts if (gain := _telling_gain(trial, verdict)) is not None]
    odd = [(trial, gain) for trial, gain in gains if not within(gain, SOUND)]
    shares = [found for _, it in verdicts if it.fit and (found := measuring.phase_gains(record, meter, it.fit))]
    signs = {(phase, share > 0) for found in shares for phase, share in enumerate(found, 1) if abs(share) > 0.2}
    backwards = sorted(phase for phase, right in signs if not right and (phase, True) not in signs)
    if odd and backwards and any(right for _, right in signs) and not all(gain < -SOUND[0] for _, gain in gains):
        text = f"It counts {_listed(backwards)} backwards. Have that clamp turned round; no key can correct it."
        yield Finding(meter, "reversed-phase", True, text)
    elif odd and len(odd) == len(gains) and all(_alike(gain, odd[0][1]) for _, gain in odd) and odd[0][1]:
        gain = statistics.median(gain for _, gain in odd)
        if gain < 0 and _could_be_reversed(record, meter, gain, [trial for trial, _ in odd]):
            text = "It shows import as export."
            yield Finding(meter, "reversed-meter", True, text, "[[device]]", _inverted(record, meter))
        elif gain < 0:
            yield from (_backwards(trial) for trial, _ in odd)
        if not within(abs(gain), SOUND):
            text = f"It shows {_times(abs(gain))} what flows. Check its clamps, its transformer ratio and its scale."
            yield Finding(meter, "meter-scale", True, text)
    elif not gains and (shown_kw := _sustained_kw(record, meter)) > 2.5 * record.limit_kw:
        text = f"It showed {shown_kw:.0f} kW, far beyond the grid's limits. Check its scale, or else those limits."
        yield Finding(meter, "meter-scale", True, text)
    elif not gains and _house_kw(record, meter, 1) < _NO_LOAD_KW < _house_kw(record, meter, -1):
        text = "The house would have to be generating, so this meter may be reversed. No step could settle that."
        yield Finding(meter, "maybe-reversed", False, text, "[[device]]", _inverted(record, meter))
    else:
        for trial, gain in odd:
            if gain < 0 and within(-gain, SOUND):
                yield _backwards(trial)
            else:
                shown = f"{_times(gain)} what" if gain else "nothing of what"
                advice = "Check that it is behind this meter, and that each clamp is on the phase of its voltage wire."
                yield Finding(trial.device, "unseen", True, f"{meter} shows {shown} {trial.asset} does. {advice}")


def _sustained_kw(record: Record, meter: str) -> float:
    """What it showed at least, either way, for some 20 s in all."""
    return sorted(map(abs, record.signal(meter, "grid_kw").values))[-20:][0]


def _telling_gain(trial: Trial, verdict: Verdict) -> float | None:
    """Without a power reading of its own, a thing may take any part of its rating."""
    gain, measured = verdict.meter_gain, trial.source and trial.source.key != "on"
    if measured or gain is None:
        return gain
    return None if abs(gain) < PLAUSIBLE[0] else math.copysign(1, gain) if abs(gain) < PLAUSIBLE[1] else gain


def _backwards(trial: Trial) -> Finding:
    text = f"{trial.asset} does the opposite of what it is told, and reports what it was told. Check its signs."
    return Finding(trial.device, "reversed-order", True, text)


def _could_be_reversed(record: Record, meter: str, gain: float, trials: Sequence[Trial]) -> bool:
    """Only a battery can mistake one direction for the other."""
    only_batteries = all(trial.kind == "battery" for trial in trials)
    return not (only_batteries and _house_kw(record, meter, gain, trials[0]) < _NO_LOAD_KW)


def _house_kw(record: Record, meter: str, gain: float, trial: Trial | None = None) -> float:
    """The load that the readings imply, with `trial`'s thing at its first level, or else before any order."""
    if not record.all_measured:
        return 0.0
    signal = record.signal(meter, "grid_kw")
    at_s = trial.steps[0].at_s if trial else signal.times_s[0] + _SIDE_S
    flows = [flow for it in record.trials[:1] for flow in (it.source, *it.others) if flow]
    flows_kw = [it.level(at_s, 5) for flow in flows if (it := record.signal(*flow))]
    return signal.level(at_s, 5) / gain - sum(flows_kw) + 0.1 * sum(map(abs, flows_kw))


def _obedience(record: Record, trial: Trial, verdict: Verdict) -> Iterator[Finding]:
    asset, order_gain, reading_gain = trial.asset, verdict.order_gain, verdict.reading_gain
    if verdict.unmoved and abs(order_gain or 0) < 0.05:
        if trial.refusal or _defies(record, trial):
            cause = f": {trial.refusal}" if trial.refusal else ", though it accepts them. Is remote control allowed?"
            yield Finding(trial.device, "ignores-orders", True, f"{asset} does not follow orders{cause}")
        else:
            text = f"{asset} took no power when it was offered, so it could not be tested. It may have no need of any."
            yield Finding(trial.device, "idle", False, text if trial.kind != "pv" else "The sun faded during the test.")
    elif verdict.masked:
        text = f"Other devices moved with the steps of {asset}, so the meter could not be checked against it."
        yield Finding(trial.device, "masked", False, text)
    elif not verdict.settled and len(trial.steps) > 1 and not trial.cut_short:
        text = f"The steps of {asset} could not be told from the rest of the house. Try again when it is quieter."
        yield Finding(trial.device, "unclear", False, text)
    elif order_gain is not None and not within(order_gain, SOUND):
        text = f"{asset} moves by {_times(order_gain)} what it is told."
        if order_gain < 0:
            yield Finding(trial.device, "reversed-order", True, f"{asset} does the opposite of what it is told.")
        elif trial.kw_per_a and 1.6 < order_gain < PLAUSIBLE[1] and record.phases == 3:
            yield Finding(asset, "phase-count", True, text, "[[ev]]", {"phases": 3})
        elif order_gain > 1 or (trial.kind in ("battery", "pv") and order_gain < PLAUSIBLE[0]):
            yield Finding(
                trial.device, "order-scale", True, f"{text} Check rated_kw, power_kw or its setpoint's scale."
            )
        elif trial.kind in ("battery", "pv"):
            yield Finding(trial.device, "weak", False, f"{text} It may be at a limit of its own; else check rated_kw.")
    if reading_gain is not None and not within(reading_gain, SOUND) and trial.source:
        device, key = trial.source[:2]
        if reading_gain < 0:
            keys = None if device in record.meters() or trial.kind == "ev" else _inverted(record, device)
            yield Finding(device, "reversed-reading", True, f"Its {key} has the wrong sign.", "[[device]]", keys)
        if not within(abs(reading_gain), SOUND):
            text = f"Its {key} shows {_times(abs(reading_gain))} what flows. Check its scale."
            yield Finding(device, "reading-scale", True, text if reading_gain else f"Its {key} never changes.")


def _defies(record: Record, trial: Trial) -> bool:
    """A car, a heater and the sun are free to stay below what they are allowed."""
    own, on = measuring.own_signal(record, trial), record.signal(trial.device, "on")
    if trial.kind not in ("battery", "pv", "ev") and on:
        return all(bool(on.level(step.until_s)) != (step.level_kw > 0) for step in trial.steps[:1])
    beyond = [abs(own.level(step.until_s)) > abs(step.level_kw) + 0.25 for step in trial.steps]
    return trial.kind == "battery" or any(beyond)


def _lapses(record: Record, trial: Trial) -> Iterator[Finding]:
    def stayed(wait: Wait | None) -> bool:
        left = wait and measuring.left_after_s(record, trial, wait)
        return wait is not None and not left and measuring.stayed(record, trial, wait)

    if trial.watchdog and stayed(trial.watchdog):
        text = f"{trial.asset} kept its order for {trial.watchdog.until_s - trial.watchdog.at_s:.0f} s of silence."
        unknown = "Its profile knows of no watchdog; if the device has a timeout or fallback, switch that on."
        advice = "Switch on its timeout or fallback." if trial.expects_watchdog else unknown
        text = f"{text} If gridling dies, its last order stays. {advice}"
        yield Finding(trial.device, "no-watchdog", trial.expects_watchdog, text)
    elif trial.watchdog and trial.kw_per_a and measuring.left_after_s(record, trial, trial.watchdog):
        currents = [record.signal(trial.source.device, f"ev_l{n}_a") for n in (1, 2, 3)] if trial.source else []
        rest_a = max((it.level(trial.watchdog.until_s) for it in currents if it), default=0.0)
        if rest_a > record.logs[trial.device].keys["safe_current_a"] + 1.5:
            text = f"Without gridling it gives at least {rest_a:.0f} A. Lower its own fallback current, or say so."
            yield Finding(trial.device, "fallback", True, text, "[[device]]", {"safe_current_a": round(rest_a)})
    if stayed(trial.release):
        text = f"{trial.asset} kept its order after it was released. Put it back in its own mode by hand."
        yield Finding(trial.device, "no-release", True, text)


def _phases(record: Record, meter: str, verdict: Verdict) -> list[int] | None:
    gains = verdict.fit and measuring.phase_gains(record, meter, verdict.fit)
    if not gains or not verdict.fit or max(map(abs, gains)) < 0.05 * abs(verdict.fit.gain):
        return None
    total = sum(map(abs, gains))
    if max(map(abs, gains)) > 0.8 * total:
        return [phase for phase, gain in enumerate(gains, 1) if abs(gain) > 0.8 * total]
    return [phase for phase, gain in enumerate(gains, 1) if abs(gain) > 0.1 * total]


def _wiring(record: Record, trial: Trial, meter: str, verdict: Verdict) -> Iterator[Finding]:
    seen, table = _phases(record, meter, verdict), f"[[{trial.kind}]]"
    drawing = measuring.drawing_phases(record, trial) if trial.kw_per_a else None
    if drawing and record.phases == 3 and sum(drawing) > offered_phases(record, trial):
        text = f"It was meant to charge on one phase, and used {sum(drawing)}. Does it really switch phases?"
        yield Finding(trial.asset, "phase-count", True, text, table, {"phases": 3})
    elif not seen or trial.kind == "pv" or len(verdict.fit.votes if verdict.fit else ()) < 3:
        return
    elif trial.kind == "ev" and len(seen) < 3:
        own = [n for n, draws in enumerate(drawing or [True] * len(seen)) if draws]
        fitting = [first for first in (1, 2, 3) if sorted((first - 1 + n) % 3 + 1 for n in own) == seen]
        if fitting and trial.phase not in fitting:
            text = f"The meter sees it on {_listed(seen)}, and the site file has its first phase on L{trial.phase}."
            yield Finding(trial.asset, "wrong-phase", True, text, table, {"phase": fitting[0]})
    elif len(seen) == 1 and seen != [trial.phase]:
        text = f"The meter sees it on L{seen[0]}, and the site file has it on "
        text += f"L{trial.phase}." if trial.phase else "all three."
        yield Finding(trial.asset, "wrong-phase", bool(trial.phase or record.fused), text, table, {"phase": seen[0]})
    elif len(seen) == 3 and trial.phase and trial.kind != "ev":
        yield Finding(trial.asset, "wrong-phase", True, "The meter sees it on all three phases. Remove its phase key.")
    gains = verdict.fit and measuring.phase_gains(record, meter, verdict.fit)
    if gains and within(verdict.meter_gain, SOUND) and sum(map(abs, gains)) > 6:
        text = f"Its currents show {_times(sum(map(abs, gains)))} what flows, though its power is right."
        yield Finding(meter, "current-scale", True, text)


def _timing(record: Record, tried: Sequence[Trial], meter: str) -> Iterator[Finding]:
    """The controller takes a meter for frozen if it is `stale_seconds` behind what the other devices report."""
    signal, behind_s, slowest_s = record.signal(meter, "grid_kw"), list[float](), 0.0
    for trial in tried:
        fit = judge(record, trial, meter).fit
        if fit and len(fit.votes) > 2:
            seen_s = measuring.crossings_s(signal, fit.votes, 0.5)
            response_s = statistics.median(vote.move.response_s for vote in fit.votes)
            behind_s += [statistics.median(seen_s or [0]) - response_s + measuring.meter_period_s(signal) / 3]
            slowest_s = max(slowest_s, statistics.median(seen_s or [0]) * (trial.kind == "battery"))
    behind_s = [statistics.median_low(behind_s or [0.0])]
    for log in record.logs.values():
        gaps_s = sorted(later[0] - earlier[0] for earlier, later in zip(log.samples, log.samples[1:], strict=False))
        behind_s += gaps_s[len(gaps_s) * 9 // 10 :][:1] if gaps_s and gaps_s[len(gaps_s) // 2] > 2 else ()
    if max(behind_s) > max(record.stale_s - 1, 3):
        text = f"Readings come up to {max(behind_s):.0f} s late, and stale_seconds is {record.stale_s:g}."
        yield Finding(meter, "slow", True, text, "[control]", {"stale_seconds": 5 * math.ceil(0.3 * max(behind_s))})
    if record.feedback_delay_s is not None and slowest_s > 1.5 * record.feedback_delay_s + 1:
        text = f"An order takes {slowest_s:.0f} s to show at the meter, which is longer than feedback allows for."
        yield Finding(meter, "slow-feedback", True, text, "[feedback]", {"delay_seconds": math.ceil(slowest_s)})


def _inverted(record: Record, device: str) -> dict[str, Any]:
    return {"invert": not record.logs[device].keys["invert"]}


def _alike(gain: float, other: float) -> bool:
    far_off = min(abs(gain), abs(other)) > 3 or max(abs(gain), abs(other)) < 0.3
    return abs(gain - other) <= 0.3 * abs(other) or (far_off and gain * other >= 0)


def _times(gain: float) -> str:
    return f"{float(f'{gain:.2g}'):g} times"


def _listed(phases: Sequence[int]) -> str:
    return " and ".join(f"L{phase}" for phase in phases)


def _rounded(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else float(f"{value:.3g}") + 0.0
