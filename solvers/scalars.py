"""All the mathematics that a tick needs, so that a board without ulab can follow the rules."""

INFINITY = float("inf")


def clamp(value: float, low: float, high: float) -> float:
    """`value` within low..high. Where the two cross, `high` wins."""
    if value < low:
        value = low
    return high if value > high else value
