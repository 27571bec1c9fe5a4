"""What a battery's cells ask for: less power as they fill, and a full charge now and then."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import TypeAlias

    Curve: TypeAlias = "Sequence[tuple[float, float]]"  # states of charge, rising, each with the most power there

FULL_SOC = 0.99
_DAY_S = 86400
_EARLY_SHARE = 0.3  # of the days between full charges: so much sooner one may come, if that is cheaper


def curve_kw(curve: "Curve", soc: float) -> float:
    """Straight between the points, and level outside them."""
    before_soc, before_kw = curve[0]
    for point_soc, kw in curve:
        if soc < point_soc:
            return before_kw + (kw - before_kw) * max(soc - before_soc, 0.0) / max(point_soc - before_soc, 1e-9)
        before_soc, before_kw = point_soc, kw
    return before_kw


def full_window(every_days: float, last_s: int, time_s: int) -> "tuple[int, int]":
    """The times between which to be full again. They span a day at least, and so its cheapest hours.

    A full charge that was missed has until the same hour a day later.
    """
    due_s = last_s + round(max(every_days, 1.5) * _DAY_S)
    opens_s = due_s - round(max(_EARLY_SHARE * every_days, 1.0) * _DAY_S)
    return opens_s, due_s if time_s < due_s else due_s + ((time_s - due_s) // _DAY_S + 1) * _DAY_S


class FullCharges:
    """When the battery was last full. The count starts when it is first seen."""

    def __init__(self, every_days: float) -> None:
        self.every_days = every_days
        self.last_s: int | None = None

    def observe(self, time_s: int, soc: float) -> None:
        if soc >= FULL_SOC or self.last_s is None or self.last_s > time_s:
            self.last_s = time_s

    def window(self, time_s: int) -> "tuple[int, int]":
        return full_window(self.every_days, time_s if self.last_s is None else self.last_s, time_s)
