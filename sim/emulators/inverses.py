"""Runs a profile's formulas backwards, wherever it does not say what its emulator should do."""

import ast
import itertools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from drivers.device import FLAGS
from drivers.modbus.layout import SHOWN_NAMES, Described
from drivers.portable.interpreter import EDGES, KEEP, Control
from drivers.profiles.formula import Formula

_TENTHS = [tenths / 10 for tenths in sorted(range(-500, 801), key=abs)]
_TRIED: dict[str, list[float]] = {
    "on": [0, 1],
    "ev_phases": [3, 1],
    "ev_current_a": [0, *(n / 10 for n in range(60, 801))],
}
_MOST_GUESSES = 5000


def satisfying(test: Formula, free: Sequence[str], known: Mapping[str, Any]) -> dict[str, Any]:
    """Values for the `free` registers that pass a test, from among the constants in it. Empty if none are needed."""
    constants = [node.value for node in ast.walk(ast.parse(test.text.strip())) if isinstance(node, ast.Constant)]
    tried = [0, *constants, *(it + 1 for it in constants if isinstance(it, int | float))]
    for values in () if test(known) else itertools.islice(itertools.product(tried, repeat=len(free)), _MOST_GUESSES):
        if test({**known, **(guess := dict(zip(free, values, strict=True)))}):
            return guess
    return {}


class Inverses:
    def __init__(self, layout: Described, resting: Mapping[str, Any], settable: Collection[str]) -> None:
        self._layout, self._resting = layout, resting
        self._lines: dict[str, tuple[str, float, float]] = {}  # by register: a reading, its value at zero, its slope
        self._codes: dict[str, tuple[list[str], dict[tuple[Any, ...], Any]]] = {}  # flags, and a value for each case
        self._found: dict[Any, float | None] = {}
        taken = {*layout.emulated, *settable}
        readings = {key: formula for key, formula in layout.readings.items() if key in SHOWN_NAMES}
        for key, formula in readings.items():
            names = [name for name in re.findall(r"\w+", formula.text) if name in layout.registers]
            if not names or not taken.isdisjoint(names) or names[0] in self._codes or names[0] in self._lines:
                continue
            if key in FLAGS:
                self._find_codes(names[0], [it for it in FLAGS if it in readings and names[0] in readings[it].names])
            else:
                self._find_line(key, names)
        self.registers = {*self._lines, *self._codes}
        self._sums = [name for name, line in self._lines.items() if len(readings[line[0]].names & {*self._lines}) > 1]

    def _find_line(self, key: str, names: list[str]) -> None:
        """The first register that the reading follows carries all of it."""
        for name in names:
            half, one, two = (self._layout.readings[key](self._at(name, value)) for value in (0.5, 1.0, 2.0))
            if half is None or one is None or two is None:
                continue
            if one != two and math.isclose(two - one, 2 * (one - half)):
                self._lines[name] = (key, 2 * one - two, two - one)
                return

    def _at(self, name: str, value: Any) -> dict[str, Any]:
        """What a zero stands for is for the driver to say: it may be a mark for no value."""
        registers = self._layout.registers
        known = {
            it: None if it in registers and 0 in registers[it].unknown and not was else was
            for it, was in self._resting.items()
        }
        return known | {name: value}

    def _find_codes(self, name: str, flags: list[str]) -> None:
        formulas, register = [self._layout.readings[key] for key in flags], self._layout.registers[name]
        tried: list[Any] = [code * register.scale for code in range(64)]
        if register.kind == "text":
            tests = [*formulas, *filter(None, (self._layout.probe, self._layout.identity))]
            tried = [*sorted({text for it in tests for _, text in re.findall(r"""(['"])(.*?)\1""", it.text)}), "?"]
        codes: dict[tuple[Any, ...], Any] = {}
        for value in tried:
            answers = [formula({**self._resting, name: value}) for formula in formulas]
            codes.setdefault(tuple(None if answer is None else bool(answer) for answer in answers), value)
        for case in itertools.product((None, False, True), repeat=len(flags)):
            nearest = max(codes, key=lambda known: sum(a == b for a, b in zip(known, case, strict=True)))
            codes[case] = codes[nearest]
        self._codes[name] = (flags, codes)

    def values(self, truth: Mapping[str, Any]) -> dict[str, Any]:
        """The registers that give these readings."""
        values: dict[str, Any] = {
            name: None if truth[key] is None else (truth[key] - at_zero) / slope
            for name, (key, at_zero, slope) in self._lines.items()
        }
        for name in self._sums:  # its reading also rests on registers that carry other readings
            key, _, slope = self._lines[name]
            if (shown := self._layout.readings[key]({**self._resting, **values})) is not None and truth[
                key
            ] is not None:
                values[name] += (truth[key] - shown) / slope
        for name, (flags, codes) in self._codes.items():
            values[name] = codes[tuple(None if truth[key] is None else bool(truth[key]) for key in flags)]
        return values

    def setpoint(self, control: Control, known: Mapping[str, Any]) -> float | None:
        """The setpoint whose writes come nearest to what the registers hold. None if they hold a release."""
        key = control.setpoint
        case = (key, *(known[name] for name, _ in (*control.write, *control.release)))
        if case not in self._found:
            misses = {
                value: self._miss(control.write, {**known, **dict.fromkeys((key, *EDGES), value)})
                for value in _TRIED.get(key, _TENTHS)
            }
            is_free = key not in _TRIED and self._miss(control.release, known) <= min(misses.values())
            self._found[case] = None if is_free else min(misses, key=misses.__getitem__)
        return self._found[case]

    def _miss(self, steps: Any, known: Mapping[str, Any]) -> float:
        """In raw units."""
        miss = 0.0
        for name, formula in steps:
            if (value := formula.evaluate(known)) != KEEP:
                unknown = not isinstance(value, int | float) or known[name] is None
                miss += 1e9 if unknown else round(abs((value - known[name]) / self._layout.registers[name].scale))
        return miss
