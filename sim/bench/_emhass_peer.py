"""Has EMHASS solve the problems given as JSON on standard input. It runs in EMHASS's environment, not gridling's.

A problem without a starting charge of its own begins where the first slot of the last plan ended.
"""

import importlib
import json
import logging
import resource
import sys
import tempfile
import time
from asyncio import run
from pathlib import Path
from typing import Any


def _optimiser(site: dict[str, Any], slots: int, scratch: Path) -> Any:
    utils, optimization = (importlib.import_module(f"emhass.{name}") for name in ("utils", "optimization"))
    package, logger = Path(utils.__file__ or "").parent, logging.getLogger("peer")
    places = {"root_path": package, "data_path": scratch, "associations_path": package / "data" / "associations.csv"}
    defaults = json.loads((package / "data" / "config_defaults.json").read_text())
    # The defaults have a pair of values for each setting of a deferrable load; this site has one such load.
    pairs = [key for key in defaults if isinstance(defaults[key], list) and len(defaults[key]) == 2]
    settings = defaults | {key: defaults[key][:1] for key in pairs if not key.startswith("sensor")} | site
    parsed = utils.get_yaml_parse(run(utils.build_params(places, {"time_zone": "UTC"}, settings, logger)), logger)
    return optimization.Optimization(*parsed, "buy", "sell", "profit", places, logger, num_timesteps=slots)


def _solve(optimiser: Any, problem: dict[str, Any], minutes: int, soc: float) -> dict[str, float]:
    pandas, slots = importlib.import_module("pandas"), len(problem["buy"])
    start = pandas.Timestamp(problem["start_s"], unit="s", tz="UTC")
    clock = pandas.date_range(start, periods=slots, freq=f"{minutes}min")
    prices = pandas.DataFrame({side: problem[side] for side in ("buy", "sell")}, index=clock)
    pv_w, load_w = (pandas.Series(problem[name], index=clock) * 1000 for name in ("pv_kw", "load_kw"))
    state, began = {"soc_init": soc, "soc_final": 0.5} | problem["state"], time.process_time()
    plan = optimiser.perform_naive_mpc_optim(prices, pv_w, load_w, slots, **state)
    elapsed_s = time.process_time() - began
    if plan["optim_status"].iloc[0] != "Optimal":
        sys.exit(f"EMHASS found no optimum: {plan['optim_status'].iloc[0]}")
    grid_kwh = plan["P_grid"] / 60_000 * minutes
    cost = grid_kwh.clip(lower=0) @ prices["buy"] + grid_kwh.clip(upper=0) @ prices["sell"]
    first = {"grid_kw": float(plan["P_grid"].iloc[0]) / 1000, "soc": min(max(float(plan["SOC_opt"].iloc[0]), 0.0), 1.0)}
    return {"ms": 1000 * elapsed_s, "cost": float(cost)} | first


def main() -> None:
    job, began = json.load(sys.stdin), time.perf_counter()
    importlib.import_module("emhass.optimization")
    import_s = time.perf_counter() - began
    with tempfile.TemporaryDirectory() as scratch:
        optimiser = _optimiser(job["site"], len(job["problems"][0]["buy"]), Path(scratch))
        plans: list[dict[str, float]] = []
        for problem in job["problems"]:
            soc = plans[-1]["soc"] if plans else 0.5
            plans.append(_solve(optimiser, problem, job["site"]["optimization_time_step"], soc))
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"plans": plans, "import_s": import_s, "peak_mib": peak_mib}))


if __name__ == "__main__":
    main()
