"""Seeded sites with cars, and their exact optimum from a mixed-integer program that shares no code with the planner."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from drivers.files import History, Session
from sim.generated.synthetic import JUNE_2026_S, generated_home

STEP_S, HOURS, SLOTS = 1800, 0.5, 48
BATTERY = (
    "[[battery]]\ncapacity_kwh = 10\ncharge_kw = 4\ndischarge_kw = 4\nmin_soc = 0\ninitial_soc = 0.5\nfinal_soc = 0.5\n"
)


@dataclass
class Case:
    history: History
    limit_kw: float
    battery: bool
    cars: list = field(default_factory=list)  # kind, kW, first slot, stop slot, kWh

    def toml(self):
        text = f"[grid]\nimport_limit_kw = {self.limit_kw}\nexport_limit_kw = 20\n" + BATTERY * self.battery
        for number, (kind, kw, *_) in enumerate(self.cars):
            text += f'[[ev]]\nname = "{number}"\nkind = "{kind}"\ncharge_kw = {kw}\nfrom_battery = true\n'
        return text

    def sessions(self):
        return [
            Session(str(number), JUNE_2026_S + first * STEP_S, JUNE_2026_S + stop * STEP_S, kwh)
            for number, (_, _, first, stop, kwh) in enumerate(self.cars)
        ]


def random_case(seed, kinds):
    random = np.random.default_rng(seed)
    home = generated_home(1, STEP_S, seed, peak_kw=random.choice([0, 6, 10]))
    buy = home.buy + random.normal(0, 0.02, SLOTS)
    history = History(home.start_s, STEP_S, home.load_kw, home.pv_kw, buy, np.minimum(home.sell, buy))
    case = Case(history, random.choice([11.0, 14.0, 30.0]), bool(random.integers(2)))
    for _ in range(random.integers(1, 5)):
        kw, first = random.choice([2.3, 3.7, 7.4]), int(random.integers(0, 26))
        stop = first + int(random.integers(10, 23))
        kwh = round(random.uniform(0.15, 0.55) * kw * (stop - first) * HOURS, 2)
        case.cars.append((random.choice(kinds), kw, first, stop, kwh))
    return case


class Program:
    def __init__(self):
        self.cost, self.high, self.integer, self.rows = [], [], [], []

    def add(self, count, high, cost=0.0, integer=False):
        self.cost += list(np.broadcast_to(cost, count))
        self.high += list(np.broadcast_to(high, count))
        self.integer += [integer] * count
        return range(len(self.cost) - count, len(self.cost))

    def hold(self, terms, low, high=None):
        self.rows.append((terms, low, low if high is None else high))

    def solve(self):
        matrix = np.zeros((len(self.rows), len(self.cost)))
        for row, (terms, _, _) in zip(matrix, self.rows, strict=True):
            for variable, weight in terms:
                row[variable] += weight
        limits = LinearConstraint(matrix, [row[1] for row in self.rows], [row[2] for row in self.rows])
        return milp(self.cost, constraints=limits, bounds=Bounds(0, self.high), integrality=self.integer).fun


def _add_car(program, draws, kind, kw, first, stop, kwh):
    count, (whole, rest) = stop - first, divmod(kwh, kw * HOURS)
    whole, rest_kw = int(whole), rest / HOURS
    if kind == "continuous":
        power = program.add(count, kw)
        program.hold([(v, HOURS) for v in power], kwh)
        for slot, variable in enumerate(power, first):
            draws[slot].append((variable, -1.0))
    elif kind == "on_off":
        full, cut = program.add(count, 1, integer=True), program.add(count, 1, integer=True)
        program.hold([(v, 1) for v in full], whole)
        program.hold([(v, 1) for v in cut], 1)
        for slot, (on, partly) in enumerate(zip(full, cut, strict=True), first):
            program.hold([(on, 1), (partly, 1)], 0, 1)
            draws[slot] += [(on, -kw), (partly, -rest_kw)]
    else:
        starts = program.add(count - whole, 1, integer=True)
        program.hold([(v, 1) for v in starts], 1)
        for start, variable in enumerate(starts, first):
            for slot, power_kw in enumerate([kw] * whole + [rest_kw], start):
                draws[slot].append((variable, -power_kw))


def optimum(case):
    """None where the cars cannot all be served."""
    history, program = case.history, Program()
    bought, sold = program.add(SLOTS, case.limit_kw, history.buy * HOURS), program.add(SLOTS, 20, -history.sell * HOURS)
    draws = [[(bought[slot], 1.0), (sold[slot], -1.0)] for slot in range(SLOTS)]
    if case.battery:
        charge, discharge, stored = program.add(SLOTS, 4), program.add(SLOTS, 4), program.add(SLOTS, 10)
        for slot in range(SLOTS):
            draws[slot] += [(charge[slot], -1.0), (discharge[slot], 1.0)]
            terms = [(stored[slot], 1), (charge[slot], -0.95 * HOURS), (discharge[slot], HOURS / 0.95)]
            program.hold(terms + [(stored[slot - 1], -1)] * (slot > 0), 5.0 * (slot == 0))
        program.hold([(stored[-1], 1)], 5, 10)
    for car in case.cars:
        _add_car(program, draws, *car)
    for slot in range(SLOTS):
        program.hold(draws[slot], history.load_kw[slot] - history.pv_kw[slot])
    return program.solve()
