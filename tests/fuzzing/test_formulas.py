import math

import pytest

from drivers.portable.formula import FUNCTIONS, Expression
from drivers.profiles.formula import Formula
from tests.fuzzing.mutations import memory_within, spoilt

VALUES = {"a": 6.0, "huge": 1e308, "flag": True, "text": "H34", "lost": None}
ATOMS = (
    *VALUES,
    *"a2" * 20,
    "abs",
    "known",
    "0",
    "-1",
    "1e999",
    "9" * 30,
    "True",
    "None",
    "'keep'",
    "b'x'",
    "1j",
    "...",
    "()",
)
SIGNS = ("+", "-", "*", "*", "/", "<", "==", " in ", " and ", " or ")
MARKS = (b"**", b"<<", b"%", b".", b"[", b"(", b")", b"'", b"\\", b"\n", b"lambda:", b":=", b"f'", b" for a in ", b"__")


def any_formula(chance, depth=0):
    if depth > 3 or chance.random() < 0.25:
        return chance.choice(ATOMS)
    a, b, c = (any_formula(chance, depth + 1) for _ in range(3))
    call = f"{chance.choice(list(FUNCTIONS))}({', '.join((a, b, c)[: chance.randrange(4)])})"
    return chance.choice(
        [f"({a}{chance.choice(SIGNS)}{b})"] * 3 + [call, call, f"({a} if {b} else {c})", f"({a}, {b})"]
    )


def outcome(text):
    """On a Pi and on a board alike."""
    try:
        formula = Formula(text)
    except ValueError:
        return "refused"
    value = formula(VALUES)
    assert value is None or math.isfinite(value)
    assert Expression(formula.source(), formula.names)(VALUES) == value
    return value


@pytest.mark.filterwarnings("error")
def test_any_formula_is_refused_or_gives_a_number_or_unknown(chance, cases):
    outcomes = []
    for case in cases(600):
        text = any_formula(chance)
        outcomes.append(outcome(text if case % 3 else spoilt(chance, text.encode(), MARKS).decode("latin-1")))
    assert outcomes.count("refused") > 50 and sum(isinstance(value, float) for value in outcomes) > 50


@pytest.mark.parametrize(
    "text",
    [
        "text" + "*(True+True)" * 24,
        "(flag+flag)*(" * 24 + "(a,)" + ")" * 24,
        "huge*" * 50 + "9",
        "-" * 499 + "1",
        "1+" * 249 + "1",
        "(" * 249 + "1" + ")" * 249,
        "known(" * 50 + "lost" + ")" * 50,
        "bit(huge, 0, huge)",
        "scaled(9, huge)",
    ],
    ids=lambda text: text[:14],
)
def test_no_formula_swells_or_exhausts_the_stack(cases, text):
    for _ in cases(1):
        with memory_within(2_000_000):
            outcome(text)
