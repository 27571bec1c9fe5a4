"""What all learners share: following the ticks, and keeping what they have found."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.tick.state import Tick, Values

_LONGEST_GAP_S = 30  # over which a lost reading is taken to have stayed as it was


class Learner:
    """A tick only adds to a few sums. The arithmetic waits until a stretch of readings is complete.

    `filed` is the site file's values that the findings depend on, as plain JSON values.
    """

    def __init__(self, subject: str, asset: "Any", tick_s: float, filed: "list[Any]") -> None:
        self.key, self.asset, self.tick_s, self._filed = subject + ":" + asset.name, asset, tick_s, filed
        self._heard_s = 0

    def note(self, tick: "Tick", steering: bool) -> bool:
        """Takes a tick that has ended. True if the asset's values have changed."""
        if tick.estimate.doubt:
            self.abandon()
            return False
        if self.lacks(tick):
            return False
        elapsed_s, self._heard_s = tick.time_s - self._heard_s, tick.time_s
        if not 0 <= elapsed_s <= 1.5 * self.tick_s + _LONGEST_GAP_S:
            self.abandon()
        return self.add(tick, elapsed_s / 3600, steering)

    def lacks(self, tick: "Tick") -> str:
        """The reading that it cannot learn without, or nothing."""
        raise NotImplementedError

    def add(self, tick: "Tick", hours: float, steering: bool) -> bool:
        """`hours` is since the last call, and means nothing after `abandon`."""
        raise NotImplementedError

    def abandon(self) -> None:
        """Drop the stretch that is under way."""
        raise NotImplementedError

    def findings(self) -> "dict[str, tuple[Any, Any, Any]]":
        """By the site file's key: its value there, the one measured (None until that is sure), and the one in use."""
        raise NotImplementedError

    def evidence(self) -> "Any":
        """All that has been seen, as plain JSON values."""
        raise NotImplementedError

    def take_up(self, evidence: "Any") -> None:
        """Raises, having changed nothing, if the evidence makes no sense."""
        raise NotImplementedError

    def status(self, tick: "Tick | None") -> "Values":
        lacks = self.lacks(tick) if tick else ""
        return {
            key: {"filed": filed, "measured": measured, "used": used, "lacks": lacks}
            for key, (filed, measured, used) in self.findings().items()
        }

    def save(self) -> "Values":
        return {"filed": self._signature(), "evidence": self.evidence()}

    def restore(self, saved: "Values | None") -> None:
        """An owner who changes the site file knows something new, so it then starts afresh."""
        try:
            if saved and saved["filed"] == self._signature():
                self.take_up(saved["evidence"])
        except (LookupError, TypeError, ValueError, ArithmeticError):
            return  # it can all be learnt again

    def _signature(self) -> str:
        """As text, which a board's single floats survive."""
        return " ".join(f"{value or 0:.5g}" for value in self._filed)
