"""How old a value may be that its source still offers as the latest."""

_SLOWEST_S = 45.0
_UNKNOWN_S = 30.0
_CREEP = 1.02


class Cadence:
    """A sensor that is polled each second may be renewed far less often. The gaps between its changes show that."""

    def __init__(self) -> None:
        self._value: float | None = None
        self._still_s = _SLOWEST_S
        self._gap_s: float | None = None

    def age_s(self, value: float, elapsed_s: float, may_be_slow: bool) -> float:
        self._still_s += elapsed_s
        if value != self._value:
            if self._still_s < _SLOWEST_S:
                self._gap_s = min(self._still_s, _CREEP * (self._gap_s or _SLOWEST_S))
            self._value, self._still_s = value, 0.0 if self._value is not None else _SLOWEST_S
        return min(self._still_s, self._gap_s or _UNKNOWN_S * may_be_slow)
