"""How old a value may be that its source still offers as the latest."""

_SLOWEST_S = 45.0
_UNKNOWN_S = 30.0
_BRIDGED_S = 65.0  # both of those behind a bridge, where many integrations poll once a minute
_CREEP = 1.02


class Cadence:
    """A sensor that is polled each second may be renewed far less often. The gaps between its changes show that."""

    def __init__(self, bridged: bool = False) -> None:
        self._slowest_s, self._unknown_s = (_BRIDGED_S, _BRIDGED_S) if bridged else (_SLOWEST_S, _UNKNOWN_S)
        self._value: float | None = None
        self._still_s = self._slowest_s
        self._gap_s: float | None = None

    def age_s(self, value: float, elapsed_s: float, may_be_slow: bool) -> float:
        self._still_s += elapsed_s
        if value != self._value:
            if self._still_s < self._slowest_s:
                self._gap_s = min(self._still_s, _CREEP * (self._gap_s or self._slowest_s))
            self._value, self._still_s = value, 0.0 if self._value is not None else self._slowest_s
        return min(self._still_s, self._gap_s or self._unknown_s * may_be_slow)
