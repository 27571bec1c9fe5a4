"""When a home asks for a new session between two slots."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.peers.member.standing import Standing
    from edge.core.plan.handover import Cap

SLACK_KW = 0.1
CALM_S = 30  # between requests that can wait, and at most between pleas that bring nothing
_FIRST_WAIT_S = 4
_RETURNED_KW = 0.5


class Pleas:
    """A home over its share pleads at once, and again if that gets worse. Otherwise it waits longer each time."""

    def __init__(self) -> None:
        self._tick: object = None
        self._cap: Cap | None = None
        self._pleaded_s = self._wait_s = 0
        self._pleaded_kw = 0.0
        self._borrowed_at_kw: float | None = None  # the net load for which it last pleaded

    def over(self, time_s: int, standing: "Standing", cap: "Cap") -> bool:
        if standing.tick is self._tick:
            return False
        before, self._cap, self._tick = self._cap or cap, cap, standing.tick
        # The tick may have been decided under either share.
        excess_kw = standing.excess_kw(max(before.import_kw, cap.import_kw), max(before.export_kw, cap.export_kw))
        if excess_kw <= SLACK_KW:
            self._pleaded_kw = 0.0
            return False
        worse = not self._pleaded_kw or excess_kw > self._pleaded_kw + 3 * SLACK_KW
        if not worse and 0 <= time_s - self._pleaded_s < self._wait_s:
            return False
        self._wait_s = _FIRST_WAIT_S if worse else min(2 * self._wait_s, CALM_S)
        self._pleaded_s, self._pleaded_kw, self._borrowed_at_kw = time_s, excess_kw, standing.net_kw
        return True

    def can_give_back(self, standing: "Standing") -> bool:
        """True once, when the load or the sun that it pleaded for has gone."""
        then_kw, now_kw = self._borrowed_at_kw, standing.net_kw
        if then_kw is None or now_kw is None or (then_kw - now_kw) * (1 if then_kw > 0 else -1) < _RETURNED_KW:
            return False
        self._borrowed_at_kw = None
        return True
