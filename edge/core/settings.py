"""What an owner sets while the controller runs, and what of the controller outlives a restart."""

from edge.core.assets.asset import number_within
from edge.core.tick.limits import LONGEST_CAP_S, Cap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.controller import Controller
    from edge.core.tick.state import Values
    from edge.core.wishes import Wishes


def change(controller: "Controller", target: "str | None", key: str, value: "Any", time_s: int) -> None:
    if key == ("away" if target is None else "wish"):
        _wishes(controller).change(target, value, time_s, controller.clock_trusted)
    elif target is not None:
        named = [asset for asset in controller.assets if asset.name == target]
        if not named:
            raise ValueError(f"nothing is named {target}")
        named[0].command(key, value, time_s)
    elif key == "paused":
        if not isinstance(value, bool):
            raise ValueError("paused must be true or false")
        controller.paused = value
    elif key == "outage_hours":
        controller.outage_until_s = None if value is None else time_s + round(3600 * number_within(value, 0, 720, key))
    elif key != "import_cap":
        raise ValueError(f"the site has no setting {key}")
    elif value is None:
        controller.caps.pop("operator", None)
    elif isinstance(value, dict):
        minutes = number_within(value.get("minutes"), 0, LONGEST_CAP_S / 60, "minutes")
        controller.caps["operator"] = Cap(time_s + round(minutes * 60), number_within(value.get("kw"), 0, 1e6, "kw"))
    else:
        raise ValueError("import_cap must have kw and minutes, or be null")


def save(controller: "Controller") -> "Values":
    cap = controller.caps.get("operator")
    return dict(
        controller.meters.save(),
        paused=controller.paused,
        outage_until_s=controller.outage_until_s,
        import_cap=[cap.until_s, cap.import_kw] if cap else None,
        assets={asset.kind + ":" + asset.name: asset.save() for asset in controller.assets},
        learnt=controller.learner and controller.learner.save(),
        wishes=controller.wishes and controller.wishes.save(),
    )


def restore(controller: "Controller", saved: "Values") -> None:
    controller.paused, controller.outage_until_s = saved["paused"], saved.get("outage_until_s")
    if saved["import_cap"]:
        controller.caps["operator"] = Cap(saved["import_cap"][0], saved["import_cap"][1])
    controller.meters.restore(saved)
    for asset in controller.assets:
        if asset.kind + ":" + asset.name in saved["assets"]:
            asset.restore(saved["assets"][asset.kind + ":" + asset.name])
    if saved.get("learnt"):
        controller.learning.restore(saved["learnt"])
    if saved.get("wishes"):
        _wishes(controller).restore(saved["wishes"])


def _wishes(controller: "Controller") -> "Wishes":
    from edge.core import wishes

    controller.wishes = controller.wishes or wishes.Wishes(controller.assets, controller.calendar)
    return controller.wishes
