"""Which of an order, a device's reading and the meter is the odd one out. Each has a gain, which should be 1."""

import math
from typing import NamedTuple

from edge.commands.commission.measuring import (
    PLAUSIBLE,
    SOUND,
    Fit,
    drawing_phases,
    fit_meter,
    heedless,
    moves,
    own_ratio,
    own_signal,
    within,
)
from edge.commands.commission.record import Record, Signal, Trial

_STILL, _WEAK = 0.05, 0.2
_AMPLE_STEPS = 10


class Verdict(NamedTuple):
    """None is unknown. Further steps can add nothing once it is `settled`."""

    settled: bool = False
    order_gain: float | None = None
    reading_gain: float | None = None
    meter_gain: float | None = None
    fit: Fit | None = None
    unmoved: bool = False
    masked: bool = False


def judge(record: Record, trial: Trial, meter: str | None) -> Verdict:
    count, ratio, plausible = len(trial.steps), own_ratio(record, trial), SOUND
    if trial.kind not in ("battery", "pv"):  # a car or a heater takes what it likes of an offer
        plausible = PLAUSIBLE
        if ratio and trial.kw_per_a and (drawing := drawing_phases(record, trial)):
            ratio, plausible = ratio * offered_phases(record, trial) / sum(drawing), (_WEAK, SOUND[1])
    weak = ratio is not None and abs(ratio) < _WEAK
    signal = record.signal(meter, "grid_kw").until(trial.steps[-1].until_s) if meter and count else Signal([], [])
    still = (ratio is None or abs(ratio) < _STILL) and heedless(own_signal(record, trial), trial)
    if not signal:
        return Verdict(count >= 3 and (still or ratio is not None), 0.0 if still else ratio, unmoved=weak or still)
    as_ordered, as_reported = moves(record, trial, False), moves(record, trial, True)
    least = 1 if count == 1 and trial.kind not in ("battery", "pv") and not trial.kw_per_a else 4
    if still:
        if not fit_meter(signal, as_ordered, min(least, 2)):
            return Verdict(count >= (3 if ratio is None else 2), 0.0, unmoved=True)
        fit = fit_meter(signal, as_ordered, least)
        if fit and fit.gain:
            return Verdict(True, 1.0, ratio and 0.0, fit.gain, fit)
        # The meter seemed to show a few steps, which by now must have been the house.
        return Verdict(True, 0.0, unmoved=True) if count >= _AMPLE_STEPS else Verdict()
    if count >= 6 and len(as_reported if ratio else as_ordered) < count / 3:
        return Verdict(True, ratio, unmoved=weak, masked=True)
    if ratio is None:
        fit = None if trial.source else fit_meter(signal, as_ordered, least)
        return Verdict(bool(fit), None, None, fit and fit.gain, fit)
    reported = fit_meter(signal, as_reported, least)
    if reported and (within(ratio, plausible) or within(reported.gain, SOUND)):
        return Verdict(True, ratio, 1.0, reported.gain, reported, unmoved=weak)
    if within(ratio, plausible):
        return Verdict(order_gain=ratio)
    ordered = fit_meter(signal, as_ordered, least)
    if ordered and within(abs(ordered.gain), SOUND if plausible is SOUND else PLAUSIBLE):
        size = 1 / abs(reported.gain) if reported and reported.gain else abs(ratio)
        return Verdict(True, 1.0, math.copysign(size, ratio), math.copysign(1, ordered.gain), ordered)
    if reported and reported.gain and count >= 8:
        return Verdict(True, ratio, 1.0, reported.gain, reported, unmoved=weak)
    return Verdict(weak and count >= 8, ratio, unmoved=weak)


def offered_phases(record: Record, trial: Trial) -> int:
    return round(trial.kw_per_a * 1000 / record.voltage_v)
