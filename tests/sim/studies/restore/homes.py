import numpy as np

from drivers.files import History
from sim.generated.synthetic import JUNE_2026_S

START_S = JUNE_2026_S + 20 * 86400
BATTERY = """
[[battery]]
capacity_kwh = 4
charge_kw = 3
discharge_kw = 3
charge_efficiency = 1
discharge_efficiency = 1
min_soc = 0
initial_soc = 1
"""


def recording(day_kw, noise=0.0, seed=0):
    """Three weeks of one day's pattern, which begins at `START_S`."""
    load_kw = np.tile(np.resize(day_kw, 24), 22) * (1 + noise * np.random.default_rng(seed).uniform(-1, 1, 22 * 24))
    return History(JUNE_2026_S, 3600, load_kw, np.zeros(len(load_kw)))
