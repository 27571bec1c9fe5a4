"""Reads one table of a profile, and names the file and key of any mistake."""

import math
from collections.abc import Collection, Iterable
from typing import Any, NoReturn

from drivers.errors import InputError
from drivers.profiles.formula import Formula

_REQUIRED: Any = object()
_KINDS = {str: "text", int: "a whole number", float: "a number", bool: "true or false", dict: "a table", list: "a list"}


class Section:
    """A table whose keys are taken one by one, so that what is left over is a mistake."""

    def __init__(self, raw: dict[str, Any], place: str) -> None:
        self.raw, self.place = raw, place
        self._asked: list[str] = []

    def fail(self, key: str, message: str) -> NoReturn:
        raise InputError(f"{self.place}{key}: {message}")

    def take(self, key: str, kind: type, default: Any = _REQUIRED, choices: Collection[Any] = ()) -> Any:
        self._asked.append(key)
        if key not in self.raw:
            return self.fail(key, "missing") if default is _REQUIRED else default
        value = self.raw[key]
        if kind is float and type(value) is int and abs(value) < 1e300:
            value = float(value)
        if type(value) is not kind or (isinstance(value, float) and not math.isfinite(value)):
            self.fail(key, f"must be {_KINDS[kind]}")
        if isinstance(choices, range) and value not in choices:
            self.fail(key, f"must be from {choices[0]} to {choices[-1]}")
        if choices and value not in choices:
            self.fail(key, f"cannot be {value!r}; {hint(str(value), map(str, choices))}")
        return value

    def texts(self, key: str, choices: Collection[str] = ()) -> tuple[str, ...]:
        listed = self.take(key, list, [])
        return tuple(Section({key: text}, self.place).take(key, str, choices=choices) for text in listed)

    def section(self, key: str, default: Any = _REQUIRED) -> "Section":
        return Section(self.take(key, dict, default), f"{self.place}{key}.")

    def formula(self, key: str, names: Collection[str]) -> Formula:
        self._asked.append(key)
        try:
            formula = Formula(str(self.raw[key]))
        except ValueError as error:
            self.fail(key, str(error))
        for name in sorted(formula.names.difference(names)):
            self.fail(key, f"{name} is not defined; {hint(name, names)}")
        return formula

    def optional_formula(self, key: str, names: Collection[str]) -> Formula | None:
        self._asked.append(key)
        return self.formula(key, names) if key in self.raw else None

    def finish(self) -> None:
        for key in self.raw:
            if key not in self._asked:
                self.fail(key, f"unknown key; {hint(key, self._asked)}")


def hint(word: str, known: Iterable[str]) -> str:
    import difflib  # only a mistake needs it

    names = list(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(names)}"
