"""Seeded random plans with on/off choices, and each one's true optimum from a MILP written apart from the models."""

import numpy as np

from sim.generated.synthetic import generated_home
from sim.studies.highs import solve_linear
from solvers.backends.choice import open_backend
from solvers.models.battery import BatteryModel, Storage
from solvers.models.deferrable import DeferrableModel, Run
from solvers.models.generator import GeneratorModel
from solvers.models.grid import GridModel
from solvers.models.model import Balance
from solvers.qp import Problem

SLOTS, HOURS = 48, 0.5


class Case:
    def __init__(self, seed, appliances, generator):
        random = np.random.default_rng(seed)
        home, first = generated_home(2, 1800, seed), random.integers(SLOTS)
        day = slice(first, first + SLOTS)
        self.load_kw, self.pv_kw = home.load_kw[day] * random.uniform(1.5, 3), home.pv_kw[day] * random.uniform(0, 1)
        self.buy = home.buy[day] * random.uniform(0.8, 1.2, SLOTS) * (random.uniform(1, 1.8) if generator else 1)
        self.battery_kwh = random.choice([0, 4, 10])
        self.import_kw, self.export_kw = self.load_kw.max() + random.uniform(0, 3), random.choice([0.0, 5.0])
        self.appliances = []
        for _ in range(appliances):
            length, opens = random.integers(1, 7), random.integers(0, 24)
            closes = min(opens + length + random.integers(6, 30), SLOTS)
            self.appliances.append((random.uniform(0.8, 2.5), opens, closes, length))
        self.generator = generator and {
            "min_kw": random.uniform(0.8, 2),
            "max_kw": random.uniform(3, 6),
            "fuel_per_kwh": random.uniform(0.2, 0.35),
            "cost_per_hour": random.uniform(0, 0.25),
            "start_cost": random.choice([0, 0.1, 0.3]),
            "min_on_h": random.integers(1, 6) * HOURS,
            "min_off_h": random.integers(1, 5) * HOURS,
            "ramp_kw_per_h": random.choice([2.0, 100.0]),
        }

    def _write(self, add_devices):
        problem, balance = Problem(np.full(SLOTS, HOURS)), Balance(self.load_kw, self.pv_kw)
        devices = add_devices(problem, balance)
        if self.battery_kwh:
            storage = Storage(0, self.battery_kwh, 3, 3, 0.95, 0.95, 0.02)
            BatteryModel("battery", storage, self.battery_kwh / 4).add_to(problem, balance)
        GridModel(self.buy, np.full(SLOTS, 0.04), self.import_kw, self.export_kw, True).add_to(problem, balance)
        return problem, devices

    def rounded(self):
        """What the controller's own solver and settings choose: each appliance's start, and the generator's pattern."""
        models = [
            DeferrableModel(f"a{number}", kw, [Run(opens * HOURS, closes * HOURS, length * HOURS)])
            for number, (kw, opens, closes, length) in enumerate(self.appliances)
        ]
        if self.generator:
            models.append(GeneratorModel("g", 0, 0, 0))
            vars(models[-1]).update(self.generator)
        problem, _ = self._write(lambda *both: [model.add_to(*both) for model in models])
        backend = open_backend(time_limit_s=60)
        self.solves = 0

        def solve():
            self.solves += 1
            return backend.solve(problem)

        solution = solve()
        for model in models:
            solution = model.refine(solution, solve)
        starts = [model.runs[0].start_h / HOURS for model in models[: len(self.appliances)]]
        return starts, solution[models[-1].on].round() if self.generator else None

    def exact_cost(self, starts=None, on=None):
        """The least cost, over all choices or with the given ones. It fails where those break any limit."""

        def add_devices(problem, balance):
            whole = []
            for number, appliance in enumerate(self.appliances):
                whole.append(_appliance(problem, balance, f"a{number}", *appliance, starts and round(starts[number])))
            return whole + ([_generator(problem, balance, on, **self.generator)] if self.generator else [])

        problem, whole = self._write(add_devices)
        solution = solve_linear(problem, whole)
        assert solution.usable
        return float(problem.vectors()[0] @ solution.x)

    def gap(self):
        best = self.exact_cost()
        return (self.exact_cost(*self.rounded()) - best) / abs(best)


def _appliance(problem, balance, name, kw, opens, closes, length, start):
    slots = np.arange(SLOTS)
    allowed = (slots >= opens) & (slots <= closes - length) & (start is None or slots == start)
    begins, power = problem.variables(name + "begins", high=allowed * 1.0), problem.variables(name)
    problem.equate(name + "once", [(begins, 1.0, 0)], 1.0, single=True)
    problem.equate(name + "block", [(power, -1.0, 0)] + [(begins, kw, lag) for lag in range(length)])
    balance.draw(power)
    return begins


def _generator(
    problem, balance, fixed, min_kw, max_kw, fuel_per_kwh, cost_per_hour, start_cost, min_on_h, min_off_h, ramp_kw_per_h
):
    on = problem.variables("on", *((0.0, 1.0) if fixed is None else (fixed, fixed)), cost_per_hour * HOURS)
    up, down = problem.variables("up", cost=start_cost), problem.variables("down")
    power, step_kw = problem.power("output", max_kw, fuel_per_kwh), ramp_kw_per_h * HOURS
    balance.supply(power)
    problem.equate("switch", [(on, 1.0, 0), (on, -1.0, 1), (up, -1.0, 0), (down, 1.0, 0)])
    problem.constrain("on for", [(up, 1.0, lag) for lag in range(round(min_on_h / HOURS))] + [(on, -1.0, 0)], high=0)
    problem.constrain("off for", [(down, 1.0, lag) for lag in range(round(min_off_h / HOURS))] + [(on, 1.0, 0)], high=1)
    problem.constrain("least", [(power, 1.0, 0), (on, -min_kw, 0)], low=0)
    problem.constrain("most", [(power, 1.0, 0), (on, -max_kw, 0)], high=0)
    problem.constrain("rise", [(power, 1.0, 0), (power, -1.0, 1), (up, -min_kw, 0)], high=step_kw)
    problem.constrain("fall", [(power, -1.0, 0), (power, 1.0, 1), (down, -max_kw, 0)], high=step_kw)
    return on


if __name__ == "__main__":
    for mix in ((3, False), (0, True), (2, True)):
        gaps = [Case(seed, *mix).gap() for seed in range(100, 125)]
        print(f"{mix[0]} appliances, {mix[1]:d} generator: mean {np.mean(gaps):.2%}, worst {max(gaps):.2%}")
