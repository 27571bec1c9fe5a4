"""Generated homes and prices, for the demo, tests and benchmarks. The same seed gives the same home."""

import numpy as np

from drivers.files import History

JUNE_2026_S = 1_780_264_800  # Monday 1 June, at midnight in central Europe


def generated_home(
    days: int, step_s: int = 900, seed: int = 0, peak_kw: float = 6.0, start_s: int = JUNE_2026_S
) -> History:
    """A household with PV on day-ahead prices. Its days count from `start_s`, which should be a local midnight."""
    random = np.random.default_rng(seed)
    count = days * 86400 // step_s
    elapsed_h = (np.arange(count) + 0.5) * step_s / 3600
    hour, day = elapsed_h % 24, (elapsed_h // 24).astype(int)

    def bump(centre_h: float, width_h: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - centre_h) / width_h) ** 2)

    def drift(every_h: float) -> np.ndarray:
        knots_h = np.arange(0, days * 24 + 2 * every_h, every_h)
        return np.interp(elapsed_h, knots_h, random.standard_normal(len(knots_h)))

    habit_kw = (
        0.25 + 0.7 * bump(7.5, 1.0) + 1.5 * bump(19 + random.uniform(-1, 1), 1.9) + 0.5 * bump(13, 3) * (day % 7 > 4)
    )
    load_kw = habit_kw * np.exp(0.2 * drift(20) + 0.3 * drift(1)) + 1.8 * (drift(0.5) > 1.7) * (hour > 7)
    clearness = np.clip(0.55 + 0.27 * drift(24) + 0.15 * drift(1.5), 0.08, 0.95)
    pv_kw = peak_kw * 0.85 * clearness * np.maximum(np.cos((hour - 13.3) * np.pi / 15), 0) ** 2
    wholesale = 0.08 + 0.04 * bump(8, 1.3) + 0.16 * bump(20, 1.6) - 0.08 * bump(13.5, 2.6) + 0.015 * drift(12)
    return History(start_s, step_s, load_kw, pv_kw, 1.21 * wholesale + 0.14, wholesale)
