"""Small sites and recordings for tests."""

import numpy as np

from drivers.files import History
from sim.generated.synthetic import JUNE_2026_S


def table(header, **keys):
    lines = [f"{key} = {str(value).lower() if isinstance(value, bool) else value}" for key, value in keys.items()]
    return "\n".join([header, *lines, ""])


def battery(**changes):
    keys = {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "min_soc": 0, "initial_soc": 0.5}
    return table("[[battery]]", **keys | changes)


def lossless(**changes):
    return battery(charge_efficiency=1, discharge_efficiency=1, **changes)


AMSTERDAM = '[site]\ntimezone = "Europe/Amsterdam"\n'
PV = "[pv]\npeak_kw = 6\ncurtailable = true\n"
HOME = AMSTERDAM + PV + battery()


def recording(load, pv=0.0, buy=None, sell=0.0, step_s=3600, start_s=JUNE_2026_S):
    def spread(values):
        return np.zeros(len(load)) + values

    prices = (None, None) if buy is None else (spread(buy), spread(sell))
    return History(start_s, step_s, spread(load), spread(pv), *prices)


def column(plan, name):
    return np.array([slot[name] for slot in plan["slots"]])
