"""The LSTM against the regression on the last days of measured homes, which training has not seen."""

from pathlib import Path

from drivers.errors import InputError
from sim.bench._homes import SITE, home_history
from sim.generated.sites import site_of
from sim.studies.train.trial import train

HOMES = (*(f"fontana_{number:02d}" for number in range(1, 7)), "europe", "sydney")


def measure(data: Path | None, days: float = 42, seed: int = 0) -> dict[str, float | int | str]:
    if data is None:
        raise InputError("this benchmark needs the measured data; name its folder with --data")
    heading = "load: regression | network | PV: regression | network | bill a day: regression | network | both | use"
    figures: dict[str, float | int | str] = {"home": heading}
    for home in HOMES:
        zone, history = home_history(data, home)
        trial = train(site_of(SITE.format(zone=zone, peak_kw=history.pv_kw.max())), history, days, seed)
        errors_kw = [kw[name] for kw in trial.errors_kw.values() for name in ("regression", "network")]
        numbers = [*errors_kw, *(cost / days for cost in trial.costs.values())]
        figures[home] = " | ".join([*(f"{number:.3f}" for number in numbers), trial.use])
    return figures
