"""Learns what the site's devices are really like, from the tick's estimate. docs/learning.md has the method."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.learning.learner import Learner
    from edge.core.tick.state import Tick, Values


class Learning:
    """A kind of learner is imported only if the site has a use for it."""

    def __init__(self, assets: "Sequence[Any]", tick_s: float) -> None:
        self._learners: list[Learner] = []
        for asset in assets:
            if asset.kind == "battery" and asset.table.learn:
                from edge.core.learning.charge_curve import CurveLearner
                from edge.core.learning.storage import StorageLearner

                self._learners += [StorageLearner(asset, tick_s), CurveLearner(asset, tick_s)]
            elif asset.kind == "thermal" and asset.table.learn:
                from edge.core.learning.heat import HeatLearner

                self._learners.append(HeatLearner(asset, tick_s))

    def note(self, tick: "Tick", steering: bool) -> bool:
        """Takes a tick that has ended. True if an asset's values have changed."""
        changed = False
        for learner in self._learners:
            changed = learner.note(tick, steering) or changed
        return changed

    def status(self, name: str, tick: "Tick | None") -> "Values":
        """What is known of one asset, by value."""
        found: Values = {}
        for learner in self._learners:
            if learner.asset.name == name:
                found.update(learner.status(tick))
        return found

    def save(self) -> "Values":
        return {learner.key: learner.save() for learner in self._learners}

    def restore(self, saved: "Values") -> None:
        for learner in self._learners:
            learner.restore(saved.get(learner.key))
