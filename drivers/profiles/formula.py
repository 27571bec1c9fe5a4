"""The arithmetic that a profile may use."""

import ast
import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

MAX_CHARACTERS = 500
_UNKNOWN = (NameError, ArithmeticError, TypeError, ValueError)  # an unknown value is a name left undefined


def _first_known(*choices: Callable[[], Any]) -> Any:
    for choice in choices:
        with contextlib.suppress(*_UNKNOWN):
            if (value := choice()) is not None:
                return value
    raise ValueError


FUNCTIONS = {
    "abs": abs,
    "min": min,
    "max": max,
    "floor": lambda value: float(math.floor(value + 1e-9)),
    "signed": math.copysign,
    "bit": lambda value, index: bool(int(value) >> int(index) & 1),
    "scaled": lambda value, exponent: value * 10.0**exponent if abs(exponent) <= 10 else None,
    "known": _first_known,
}
_ALLOWED = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.Tuple, ast.Call, ast.IfExp),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.UnaryOp, ast.USub, ast.Not, ast.BoolOp, ast.And, ast.Or),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)


class Formula:
    """Python's syntax, cut down to numbers, comparisons and FUNCTIONS. Raises ValueError for anything else."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise ValueError(f"longer than {MAX_CHARACTERS} characters")
        try:
            tree = ast.parse(text.strip(), mode="eval")
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(f"{text!r} is not a formula") from None
        nodes = list(ast.walk(tree))
        for node in nodes:
            if not isinstance(node, _ALLOWED):
                raise ValueError(f"{text!r} uses {type(node).__name__}, which a formula cannot")
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") not in FUNCTIONS:
                raise ValueError(f"{text!r} calls something other than {', '.join(FUNCTIONS)}")
            if isinstance(node, ast.Constant) and type(node.value) is int:
                node.value = float(min(node.value, 1 << 64))  # so that nothing can grow without bound
        self.names = frozenset(node.id for node in nodes if isinstance(node, ast.Name)).difference(FUNCTIONS)
        for node in nodes:
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "known":
                node.args = [ast.Lambda(ast.arguments([], [], None, [], [], None, []), choice) for choice in node.args]
        self._code = compile(ast.fix_missing_locations(tree), "<profile>", "eval")

    def __call__(self, values: Mapping[str, Any]) -> float | bool | None:
        """None if it rests on a value that is unknown."""
        given = {name: values[name] for name in self.names if values.get(name) is not None}
        try:
            result = eval(self._code, {**given, **FUNCTIONS, "__builtins__": {}})  # only the nodes allowed above
        except _UNKNOWN:
            return None
        return result if isinstance(result, int | float) and math.isfinite(result) else None
