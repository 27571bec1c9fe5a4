"""Generated homes in streets, under transformers, under a substation, agree over bridged Mosquitto brokers."""

import contextlib
import dataclasses
import math
import os
import time
from pathlib import Path

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag, csr_matrix, hstack, vstack

from drivers.errors import RunError
from edge.core.plan.planner import Draft
from edge.site.community import Community, Tier
from sim.fleet.bridges import Bridges, Mosquittos
from sim.fleet.community import Member
from sim.fleet.generated import generated_member
from sim.fleet.spread import Spread
from sim.fleet.stack import Stack
from sim.fleet.street import Home
from sim.reports.page import progress
from sim.studies.highs import LinearProgram

SHAPES = ((25, 2, 2), (125, 4, 2), (250, 10, 4))  # homes in a street, streets under a transformer, and transformers
# For each home under it. The first street and the last transformer have less, so that every level binds somewhere.
_STREET_KW, _WEAK_STREET_KW, _TRANSFORMER_KW, _WEAK_TRANSFORMER_KW, _SUBSTATION_KW = 2.0, 1.0, 1.5, 1.1, 1.2
_ROWS = (60, 61, 62)  # from 15:00, when the limits bind until the evening peak


def _tables(homes: int, streets: int, transformers: int) -> list[Community]:
    top = Tier(name="substation", members=transformers, import_limit_kw=_SUBSTATION_KW * homes * streets * transformers)
    tables = []
    for number in range(streets * transformers):
        under = number // streets
        each_kw = _WEAK_TRANSFORMER_KW if under == transformers - 1 else _TRANSFORMER_KW
        middle = Tier(name=f"transformer-{under + 1}", members=streets, import_limit_kw=each_kw * homes * streets)
        limit_kw = homes * (_STREET_KW if number else _WEAK_STREET_KW)
        tables.append(
            Community(name=f"street-{number + 1}", import_limit_kw=limit_kw, homes=homes, above=(middle, top))
        )
    return tables


def _members(street: Community, slot_minutes: int = 15, hours: float = 48) -> list[Member]:
    """Their batteries end each plan half full, so that plans can be compared by their cost."""
    members, homes = [], street.homes or 0
    for place in range(homes):
        made = generated_member((int(street.name.removeprefix("street-")) - 1) * homes + place, 3, slot_minutes, hours)
        battery = dataclasses.replace(made.site.battery[0], final_soc=0.5)
        members.append(dataclasses.replace(made, site=dataclasses.replace(made.site, battery=(battery,))))
    return members


def generated_stack(homes: int, streets: int, transformers: int, slot_minutes: int = 15, hours: float = 48) -> Stack:
    return Stack([(table, _members(table, slot_minutes, hours)) for table in _tables(homes, streets, transformers)])


def limits_of(stack: Stack) -> dict[str, tuple[float, list[Home]]]:
    """Each community's import limit, and the homes under it."""
    found: dict[str, tuple[float, list[Home]]] = {}
    for home in stack.homes():
        tiers: list[Community | Tier] = [home.peer.table, *home.peer.table.above]
        for tier in tiers:
            if tier.import_limit_kw is not None:
                found.setdefault(tier.name, (tier.import_limit_kw, []))[1].append(home)
    return found


def above_central(stack: Stack) -> float:
    """What the last offers cost at the homes' tariffs, over the least that one linear program finds, less 1."""
    programs, flows, prices, paid = {}, {}, [], 0.0
    for home in stack.homes():
        bidder = home.peer.member.bidder
        assert bidder and bidder.memory, "it has bargained"
        draft, offered_kw = Draft(bidder.planner, bidder.request), bidder.memory.flow_kw.values
        grid, problem = draft.grid, draft.problem
        programs[home] = LinearProgram(problem)
        imports, exports = (
            np.eye(problem.slots, problem.variable_count, b.start) for b in (grid.imported, grid.exported)
        )
        flows[home] = csr_matrix(imports - exports)
        prices.append((grid.buy * problem.hours) @ imports - (grid.sell * problem.hours) @ exports)
        paid += float(np.where(offered_kw > 0, grid.buy, grid.sell) * offered_kw @ problem.hours)
    limits, own = limits_of(stack).values(), programs.values()
    shared = [hstack([flow * (home in under) for home, flow in flows.items()]) for _, under in limits]
    found = linprog(
        np.concatenate([program.cost for program in own]),
        vstack([block_diag([program.under for program in own]), *shared]),
        np.concatenate([*(program.under_to for program in own), *(np.full(problem.slots, kw) for kw, _ in limits)]),
        block_diag([program.equal for program in own]),
        np.concatenate([program.equal_to for program in own]),
        np.concatenate([program.bounds for program in own]),
    )
    if not found.success:
        raise RunError(f"HiGHS found no central plan: {found.message}")
    return paid / float(np.concatenate(prices) @ found.x) - 1


def _distances_from_central(shape: tuple[int, int, int]) -> list[float]:
    stack, found = generated_stack(*shape), []
    bridges = Bridges(stack.paths)
    for row in _ROWS:
        stack.plan(row)
        stack.bargain(bridges)
        found.append(above_central(stack))
        stack.act(row)
    return found


def measure_shape(shape: tuple[int, int, int]) -> dict[str, float]:
    """The warm figures are those of the slower warm slot. Times run from the first plan to the last grant."""
    tables, count, slots = _tables(*shape), math.prod(shape), []
    tiers: list[Community | Tier] = [*tables, *(tier for table in tables for tier in table.above)]
    with (
        contextlib.closing(Spread(tables, _members, os.cpu_count() or 1)) as stack,
        contextlib.closing(Mosquittos(stack.paths)) as bridges,
    ):
        for row in _ROWS:
            heard_bytes, above_bytes = stack.totals()["heard bytes"], sum(bridges.sent_bytes[1:])
            cpu_s, began_s = np.array([*stack.cpu_s(), time.process_time()]), time.monotonic()
            stack.plan(row)
            stack.bargain(bridges)
            seconds, cpu_s = time.monotonic() - began_s, np.array([*stack.cpu_s(), time.process_time()]) - cpu_s
            stack.act(row)
            totals = stack.totals()
            slot = {"s": seconds, "cpu_s": cpu_s.sum(), "busiest_cpu_s": cpu_s.max(), "rounds": stack.rounds()}
            slot["kb_heard_per_home"] = (totals["heard bytes"] - heard_bytes) / 1000 / count
            slot["kb_above_streets"] = (sum(bridges.sent_bytes[1:]) - above_bytes) / 1000
            slots.append(slot | {"peak_of_limit": max(totals[t.name] / (t.import_limit_kw or math.inf) for t in tiers)})
    warm = max(slots[1:], key=lambda slot: slot["cpu_s"])
    return {
        f"{name}_{key}": value for name, slot in (("cold", slots[0]), ("warm", warm)) for key, value in slot.items()
    }


def measure(data: Path | None) -> dict[str, float | int | str]:
    figures: dict[str, float | int | str] = {
        f"{math.prod(SHAPES[0])}_most_above_central": max(_distances_from_central(SHAPES[0]))
    }
    for shape in progress(SHAPES, "sizes"):
        figures |= {f"{math.prod(shape)}_{key}": value for key, value in measure_shape(shape).items()}
    return figures
