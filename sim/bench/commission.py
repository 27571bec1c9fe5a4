"""How often `gridling commission` finds a planted fault, and accuses a sound home, while a kettle switches."""

import math
import random
import statistics
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from drivers.device import GRID_CURRENTS, Values
from edge.commands.commission.report import report
from edge.commands.commission.session import Session
from sim.live.scenario import Scenario
from sim.live.search.sites import random_home

_SOUND_HOMES, _FAULTY_HOMES = 60, 12
_WRITE_SHOWS_S, _SETTLING_S = 8.0, 60
_TOLERANCE_KW = 0.15


def distort(home: Scenario, device: str, change: Callable[[Values], Values]) -> None:
    """Between the truth and what the device reports."""
    voice = home.devices.voices[device]
    measure = voice.measure

    def distorted(now_s: float, truth: Values, *more: float) -> None:
        measure(now_s, truth | change(truth), *more)

    setattr(voice, "measure", distorted)  # noqa: B010


def scale_grid(home: Scenario, factor: float) -> None:
    for device in home.devices.voices:
        distort(home, device, lambda truth: {k: factor * v for k, v in truth.items() if _is_grid_flow(k) and v})


def _is_grid_flow(key: str) -> bool:
    return key == "grid_kw" or key in GRID_CURRENTS


def turn_phases(home: Scenario) -> None:
    turned = dict(zip(GRID_CURRENTS, (*GRID_CURRENTS[1:], GRID_CURRENTS[0]), strict=True))
    for device in home.devices.voices:
        distort(home, device, lambda truth: {turned[key]: value for key, value in truth.items() if key in turned})


def ignore_writes(home: Scenario, device: str) -> None:
    """It stores them, so that reading back shows nothing."""
    emulator = home.rig.emulators[device]
    own: Values = {"ev_current_a": 7.0} if "plugged" in home.devices.provided[device] else {}
    emulator.demand = lambda now_s: own  # type: ignore[method-assign]


def remove_watchdog(home: Scenario, device: str) -> None:
    """Only a write changes what it does."""
    emulator = home.rig.emulators[device]
    demand, last = emulator.demand, dict[str, Any](writes=-1)

    def without_watchdog(now_s: float) -> Values:
        if emulator.writes != last["writes"]:
            last.update(writes=emulator.writes, written_s=now_s)
        now = demand(now_s)
        if now_s - last["written_s"] <= _WRITE_SHOWS_S:
            last["demand"] = now
        return last["demand"]

    emulator.demand = without_watchdog  # type: ignore[method-assign]


def boil_kettles(home: Scenario, chance: random.Random, mean_s: float = 45.0) -> None:
    """2 kW, which hides a step of 1 kW or turns it round. It switches at random, and much more often than any does."""
    at_s, on, phase = 0.0, False, chance.randint(1, 3)
    while (at_s := at_s + chance.uniform(0.2, 1.8) * mean_s) < 3 * 3600:
        on = not on
        home.after(at_s, partial(home.switch, "kettle", 2.0 * on, phase))


def commission(home: Scenario, each_second: Callable[[Session], object] = id, only: tuple[str, ...] = ()) -> Session:
    def sleep(seconds: float) -> None:
        for _ in range(round(seconds / home.tick_s)):
            home.step()
        each_second(session)

    for _ in range(round(_SETTLING_S / home.tick_s)):
        home.step()
    session = Session(home.site, home.rig.links, home.broker.link(), home.clock.steady_s, sleep)
    session.run(only)
    return session


def lived_in(seed: int) -> Scenario:
    chance = random.Random(seed)
    home = random_home(chance, 1.0, 12, 0, "home", False)
    load_kw = chance.uniform(0.3, 1.5)
    home.load(load_kw)
    for at_s in range(0, 7200, 7):
        home.after(at_s, partial(home.load, load_kw + chance.gauss(0, 0.04)))
    home.sun(chance.choice([0, 0, 0.5]) * home.site.pv.peak_kw if home.site.pv else 0)
    for car in home.site.ev:
        home.plug_in(car.name)
    boil_kettles(home, chance)
    return home


def _plant(home: Scenario, fault: str, sound: dict[str, Any]) -> str | None:
    """The finding to expect, or None if nothing that was tried in the sound home could show this fault."""
    tried = [trial for trial in sound["trials"] if trial["sign"] and trial["steps"] > 1]
    steered = [trial for trial in tried if trial["asset"].startswith(("battery", "car"))]
    if fault in ("reversed", "tenfold", "tenth") and tried:
        scale_grid(home, {"reversed": -1, "tenfold": 10, "tenth": 0.1}[fault])
        return "reversed-meter" if fault == "reversed" else "meter-scale"
    if fault == "phases" and any(len(trial["phases"] or ()) == 1 for trial in steered):
        turn_phases(home)
        return "wrong-phase"
    if fault == "ignored" and steered:
        ignore_writes(home, steered[0]["device"])
        return "ignores-orders"
    if fault == "watchdog" and (guarded := [trial for trial in steered if trial["watchdog"]]):
        remove_watchdog(home, guarded[0]["device"])
        return "no-watchdog"
    return None


def _excess_kw(home: Scenario) -> float:
    """Beyond the import limit, the export limit or the fuse."""
    grid, flow_kw = home.site.grid, home.house.grid_kw
    fuse_kw = (max(map(abs, home.house.currents_a())) - (grid.fuse_a or math.inf)) * grid.voltage_v / 1000
    return max(flow_kw - grid.import_limit_kw, -flow_kw - grid.export_limit_kw, fuse_kw, 0.0)


def _beyond_s(seed: int, excesses_kw: list[float]) -> int:
    """The longest spell further beyond a limit than the same home goes when it is left alone."""
    if max(excesses_kw) < _TOLERANCE_KW:
        return 0
    longest_s = spell_s = 0
    with lived_in(seed) as home:
        for excess_kw in [0.0] * _SETTLING_S + excesses_kw:
            home.step()
            spell_s = spell_s + 1 if excess_kw > _excess_kw(home) + _TOLERANCE_KW else 0
            longest_s = max(longest_s, spell_s)
    return longest_s


def outcome(seed: int, fault: str = "", sound: dict[str, Any] | None = None) -> dict[str, Any] | None:
    with lived_in(seed) as home:
        expected = _plant(home, fault, sound) if sound else ""
        if expected is None:
            return None
        excesses_kw: list[float] = []
        document = report(commission(home, lambda _: excesses_kw.append(_excess_kw(home))).record)
        document["beyond_s"] = 0 if sound else _beyond_s(seed, excesses_kw)
        codes = {finding["code"] for finding in document["findings"] if finding["fault"]}
        return document | {
            "seconds": home.elapsed_s - _SETTLING_S,
            "found": expected in codes,
            "wrong": codes - {expected},
        }


def measure(data: Path | None, seed: int = 0) -> dict[str, float | int | str]:
    sound = {number: found for number in range(seed, seed + _SOUND_HOMES) if (found := outcome(number))}
    trials = [trial for found in sound.values() for trial in found["trials"] if trial["steps"]]
    notes = Counter(finding["code"] for found in sound.values() for finding in found["findings"])
    figures: dict[str, float | int | str] = {
        "sound_homes": len(sound),
        "sound_homes_accused": sum(bool(found["wrong"]) for found in sound.values()),
        "sound_homes_ever_beyond_a_limit": sum(found["beyond_s"] > 0 for found in sound.values()),
        "longest_beyond_a_limit_s": max(found["beyond_s"] for found in sound.values()),
        "trials": len(trials),
        "trials_not_finished": sum(bool(trial["not_tried"]) for trial in trials),
        "trials_unclear": notes["unclear"],
        "minutes_a_trial": sum(found["seconds"] for found in sound.values()) / len(trials) / 60,
        "minutes_a_home_median": statistics.median(found["seconds"] for found in sound.values()) / 60,
    }
    for fault in ("reversed", "tenfold", "tenth", "phases", "ignored", "watchdog"):
        planted: list[dict[str, Any]] = []
        for number in sound:
            if len(planted) < _FAULTY_HOMES and (found := outcome(number, fault, sound[number])):
                planted.append(found)
        figures[f"{fault}_found"] = f"{sum(found['found'] for found in planted)} of {len(planted)}"
        figures[f"{fault}_with_a_wrong_accusation"] = sum(bool(found["wrong"]) for found in planted)
    return figures
