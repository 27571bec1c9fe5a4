"""When a home asks for a new session between two slots."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.peers.member.standing import Standing
    from edge.core.tick.limits import Cap

SLACK_KW = 0.1
CALM_S = 30  # between requests that can wait, and at most between pleas that bring nothing
_FIRST_WAIT_S = 4
_UNUSED_KW, _UNUSED_S = 0.5, 15


class Pleas:
    """A home over its share pleads at once, and again if that gets worse. Otherwise it waits longer each time."""

    def __init__(self) -> None:
        self._tick: object = None
        self._cap: Cap | None = None
        self._pleaded_s = self._wait_s = 0
        self._pleaded_kw = 0.0
        self._used_s, self._idle_s, self._slot = 0, _UNUSED_S, 0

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
        self._pleaded_s, self._pleaded_kw = time_s, excess_kw
        return True

    def can_give_back(self, time_s: int, standing: "Standing", cap: "Cap", agreed: "tuple[int, float]") -> bool:
        """Whether a limit binds and the home has long left part of its share unused. It asks less often each time."""
        slot, aim_kw = agreed
        if slot != self._slot:
            self._used_s, self._idle_s, self._slot = time_s, _UNUSED_S, slot
        unused_kw = 0.0 if standing.grid_kw is None else aim_kw - standing.grid_kw
        idle = unused_kw > _UNUSED_KW and cap.import_kw - aim_kw < SLACK_KW
        if not (idle or (-unused_kw > _UNUSED_KW and cap.export_kw + aim_kw < SLACK_KW)):
            self._used_s = time_s
        if time_s - self._used_s < self._idle_s:
            return False
        self._used_s, self._idle_s = time_s, 2 * self._idle_s
        return True
