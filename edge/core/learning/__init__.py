"""Learns what the site's devices are really like, from the tick's estimate. docs/learning.md has the method."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.assets.asset import Asset
    from edge.core.learning.learner import Learner
    from edge.core.tick.state import Values


def learners_for(assets: "Sequence[Asset]", tick_s: float, saved: "Values") -> "list[Learner]":
    """Each takes up what was `saved` under its key. A kind is imported only if the site has it."""
    learners: list[Learner] = []
    learning: list[Any] = [it for it in assets if it.kind in ("battery", "thermal")]
    for asset in learning:
        if not asset.table.learn:
            continue
        if asset.kind == "battery":
            from edge.core.learning.charge_curve import CurveLearner
            from edge.core.learning.storage import StorageLearner

            learners += [StorageLearner(asset, tick_s), CurveLearner(asset, tick_s)]
        else:
            from edge.core.learning.heat import HeatLearner

            learners.append(HeatLearner(asset, tick_s))
    for learner in learners:
        learner.restore(saved.get(learner.key))
    return learners
