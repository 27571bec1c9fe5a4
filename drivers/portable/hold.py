"""Keeps one function of a device, such as its battery or its PV limit, at a setpoint."""

from drivers.errors import DeviceError, Unreachable

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Mapping
    from typing import Any

    from drivers.portable.unit import Unit, Wants

_RELEASED = "released"
_LONGEST_RETRY_S = 120


class Hold:
    """Drops repeats, but renews a setpoint every `renew_s`, which feeds the watchdog and undoes a silent restart."""

    def __init__(self, unit: "Unit", renew_s: float) -> None:
        self._unit, self._renew_s = unit, renew_s
        self._held: object = None
        self._since_s: float = 0
        self._failure, self._retry_s = "", 0

    def force(self, setpoint: object, wants: "Callable[[], Wants]") -> None:
        if setpoint != self._held or self._unit.clock() - self._since_s >= self._renew_s:
            self.forget()
            if self._unit.settle(wants()):
                self._held, self._since_s = setpoint, self._unit.clock()

    def release(self, wants: "Callable[[], Wants]") -> None:
        """One that fails is tried less and less often."""
        if self._held == _RELEASED:
            return
        if self._failure and self._unit.clock() - self._since_s < self._retry_s:
            raise DeviceError(self._failure)
        self._held = None
        try:
            if self._unit.settle(wants(), releasing=True):
                self._held = _RELEASED
        except Unreachable:
            raise
        except DeviceError as error:
            self._failure, self._since_s = str(error), self._unit.clock()
            self._retry_s = min(2 * self._retry_s + 1, _LONGEST_RETRY_S)
            raise

    def forget(self) -> None:
        self._held, self._failure, self._retry_s = None, "", 0


def attempt_all(step: "Callable[[Any], object]", functions: "Iterable[Any]") -> None:
    """A refused PV limit must not leave the battery forced: take every step, then raise the first failure."""
    failures = []
    for function in functions:
        try:
            step(function)
        except Unreachable:
            raise
        except DeviceError as error:
            failures.append(error)
    if failures:
        raise failures[0]


def band_kw(setpoints: "Mapping[str, Any]") -> "tuple[float, float] | None":
    """The band, unless the exact setpoint lies outside it or comes alone."""
    low_kw, high_kw, exact_kw = (setpoints.get(key) for key in ("battery_low_kw", "battery_high_kw", "battery_kw"))
    if low_kw is not None and high_kw is not None and (exact_kw is None or low_kw - 1e-6 <= exact_kw <= high_kw + 1e-6):
        return round(min(low_kw, high_kw), 3), round(high_kw, 3)
    return None if exact_kw is None else (round(exact_kw, 3), round(exact_kw, 3))
