"""Works out the formulas of a profile."""

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Collection, Mapping
    from typing import Any

_UNKNOWN = (NameError, ArithmeticError, TypeError, ValueError)  # an unknown value is a name left undefined
_SHORTFALL = 1e-9 if 1 + float("1e-9") > 1 else 1e-4  # single floats fall further short of a whole number


def _first_known(*choices: "Any") -> "Any":
    for choice in choices:
        try:
            value = choice()
        except _UNKNOWN:
            continue
        if value is not None:
            return value
    raise ValueError


def _bit(value: float, index: float, count: float = 1) -> "bool | float":
    bits = int(value) >> int(index) & (1 << int(min(count, 64))) - 1
    return bool(bits) if count == 1 else float(bits)


FUNCTIONS: "dict[str, Any]" = {
    "abs": abs,
    "min": min,
    "max": max,
    "floor": lambda value: float(math.floor(value + _SHORTFALL)),
    "signed": math.copysign,
    "bit": _bit,
    "scaled": lambda value, exponent: value * 10.0**exponent if abs(exponent) <= 10 else None,
    "known": _first_known,
}


class Expression:
    """`code`, compiled or not, must have passed the checks of `drivers.profiles.formula`."""

    def __init__(self, code: "Any", names: "Collection[str]") -> None:
        self._code, self.names = code, frozenset(names)

    def evaluate(self, values: "Mapping[str, Any]") -> "Any":
        """A number or text. None if it rests on a value that is unknown."""
        scope = FUNCTIONS.copy()
        scope["__builtins__"] = {}
        for name in self.names:
            value = values.get(name)
            if value is not None:
                scope[name] = value
        try:
            result = eval(self._code, scope)
        except _UNKNOWN:
            return None
        return (
            result
            if isinstance(result, str) or isinstance(result, (bool, int, float)) and math.isfinite(result)
            else None
        )

    def __call__(self, values: "Mapping[str, Any]") -> "float | bool | None":
        result = self.evaluate(values)
        return None if isinstance(result, str) else result
