"""`gridling-sim bench`."""

import argparse
import importlib
import inspect
import pkgutil
from pathlib import Path

import sim.bench
from drivers.errors import InputError
from edge.commandline import add_json_flag, print_json
from edge.site.schema import suggestion


def _names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(sim.bench.__path__) if not module.name.startswith("_")]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="+", metavar="NAME", help=f"any of: {', '.join(_names())}")
    parser.add_argument(
        "--data", type=Path, metavar="FOLDER", help="the measured data (default: ../shared/data, where it exists)"
    )
    parser.add_argument("--days", type=float, help="how many days to simulate, for emhass, faults, live and soak")
    parser.add_argument("--seed", type=int, help="the first seed, for faults and soak")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    for name in arguments.names:
        if name not in _names():
            raise InputError(f"no benchmark is named {name!r}; {suggestion(name, _names())}")
    if arguments.data and not arguments.data.is_dir():
        raise InputError(f"{arguments.data}: no such folder")
    if arguments.days is not None and not 0 < arguments.days <= 100_000:
        raise InputError("--days must be above 0, and 100000 at most")
    folder = arguments.data or Path("../shared/data")
    results = {}
    for name in arguments.names:
        module = importlib.import_module(f"sim.bench.{name}")
        taken = inspect.signature(module.measure).parameters
        options = {
            key: value for key in ("days", "seed") if key in taken and (value := vars(arguments)[key]) is not None
        }
        results[name] = figures = module.measure(folder.resolve() if folder.is_dir() else None, **options)
        if not arguments.json:
            print(f"{name}: {(module.__doc__ or '').strip().splitlines()[0]}")
            for key, value in figures.items():
                print(f"  {key:44} {value:.4g}" if isinstance(value, float) else f"  {key:44} {value}", flush=True)
    if arguments.json:
        print_json(results)
