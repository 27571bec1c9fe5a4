"""A commissioning's outcome, as a document and as text."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

from edge.commands.commission.findings import figures, findings
from edge.commands.commission.record import Record


def report(record: Record) -> dict[str, Any]:
    found = [finding._asdict() | {"keys": finding.keys or {}} for finding in findings(record)]
    return {
        "faults": sum(finding["fault"] for finding in found),
        "trials": [figures(record, trial) for trial in record.trials],
        "findings": found,
    }


def as_text(document: dict[str, Any]) -> str:
    parts = ["\n  ".join(_trial_lines(trial)) for trial in document["trials"]]
    for finding in document["findings"]:
        head = f"{'FAULT' if finding['fault'] else 'Note'}, {finding['about']}: {finding['text']}"
        lines = textwrap.wrap(head, 100, subsequent_indent="  ")
        if finding["keys"]:
            whose = f' named "{finding["about"]}"' * finding["table"].startswith("[[")
            lines.append(f"  In the {finding['table']} table{whose}, set")
            lines += [f"    {key} = {json.dumps(value)}" for key, value in finding["keys"].items()]
        parts.append("\n".join(lines))
    faults, tried = document["faults"], sum(trial["follows"] is not None for trial in document["trials"])
    outcome = f"{faults} fault{'s' * (faults > 1)} to correct." if faults else "No fault was found."
    return "\n\n".join([*parts, f"{outcome} {tried} of {len(document['trials'])} could be tried."])


def _trial_lines(trial: dict[str, Any]) -> Iterator[str]:
    def lapse(key: str, verb: str) -> str | None:
        return {True: f"{verb} after {trial[f'{key}_s'] or 0:.0f} s", False: "NO", None: None}[trial[key]]

    yield trial["asset"] + (f", through {trial['device']}" if trial["device"] else "")
    if trial["not_tried"]:
        why = f"{'not finished' if trial['steps'] else 'not tried'}: {trial['not_tried']}"
        yield from textwrap.wrap(why, 98, subsequent_indent="  ")
    delay = trial["delay_s"] and f"{trial['delay_s']:.0f} s, and {trial['settled_s'] or 0:.0f} s to settle"
    ramp = f"{trial['ramp_kw_per_s']:.2g} kW/s" if trial["ramp_kw_per_s"] else "faster than its readings show"
    rows = {
        "follows": None if trial["follows"] is None else f"{round(100 * trial['follows'])}% of each step",
        "sign": {1: "right", -1: "REVERSED", None: None}[trial["sign"]],
        "scale": trial["scale"] and f"{trial['scale']:.2f} at the meter",
        "phases": trial["phases"] and ", ".join(f"L{phase}" for phase in trial["phases"]),
        "delay": delay,
        "ramp": ramp if delay else None,
        "watchdog": lapse("watchdog", "acts"),
        "release": lapse("release", "shows"),
    }
    for name, text in rows.items() if trial["steps"] else ():
        yield f"{name:<9} {text or 'unknown'}"
