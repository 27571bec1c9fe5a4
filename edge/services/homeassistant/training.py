"""Gives a controller that has seen little the weeks that Home Assistant's recorder has."""

import logging
from typing import TYPE_CHECKING

from drivers.device import Unreachable
from drivers.errors import InputError, RunError
from edge.services import Host

if TYPE_CHECKING:
    from edge.core.plan.planner import Planner

log = logging.getLogger(__name__)

_ENOUGH_DAYS = 7


def train(host: Host) -> bool:
    """False if it is worth another try."""
    from edge.recordings.learning import days_known, taught

    if host.think(lambda planner: days_known(planner.forecaster.save())) >= _ENOUGH_DAYS:
        return True
    from edge.recordings.recorder import read_recorder

    try:
        history = read_recorder(host.site, int(host.now_s()))
    except Unreachable:
        return False
    except (InputError, RunError) as error:
        log.info("nothing is learnt from the recorder: %s", error)
        return True

    def teach(planner: "Planner") -> float:
        saved = taught(host.site, history, planner.forecaster.save(), int(host.now_s()))
        planner.forecaster.restore(saved)
        return days_known(saved)

    log.info("learnt from the recorder; %.0f days are known now", host.think(teach))
    host.call(lambda controller: controller.replan())
    return True
