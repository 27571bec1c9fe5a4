"""Generated homes in streets, under transformers, under a substation, agree over bridged Mosquitto brokers."""

import contextlib
import dataclasses
import gc
import resource
import time
from pathlib import Path

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag, csr_matrix, hstack, vstack

from drivers.errors import RunError
from edge.core.plan.planner import Draft
from edge.site.community import Community, Tier
from sim.fleet.bridges import Mosquittos
from sim.fleet.community import Member
from sim.fleet.generated import generated_member
from sim.fleet.stack import Stack
from sim.fleet.street import Home
from sim.studies.highs import LinearProgram

SHAPES = ((25, 2, 2), (125, 4, 2), (250, 10, 4))  # homes in a street, streets under a transformer, and transformers
# For each home under it. The first street and the last transformer have less, so that every level binds somewhere.
_STREET_KW, _WEAK_STREET_KW, _TRANSFORMER_KW, _WEAK_TRANSFORMER_KW, _SUBSTATION_KW = 2.0, 1.0, 1.5, 1.1, 1.2
_FIRST_ROW, _WARM_SLOTS = 60, 2  # from 15:00, when the limits bind until the evening peak
_CHECKED_HOMES = 100


def generated_stack(homes: int, streets: int, transformers: int, slot_minutes: int = 15, hours: float = 48) -> Stack:
    def member(number: int) -> Member:
        """Its battery ends each plan half full, so that plans can be compared by their cost."""
        made = generated_member(number, 3, slot_minutes, hours)
        battery = dataclasses.replace(made.site.battery[0], final_soc=0.5)
        return dataclasses.replace(made, site=dataclasses.replace(made.site, battery=(battery,)))

    top = Tier(name="substation", members=transformers, import_limit_kw=_SUBSTATION_KW * homes * streets * transformers)
    layout = []
    for number in range(streets * transformers):
        under = number // streets
        each_kw = _WEAK_TRANSFORMER_KW if under == transformers - 1 else _TRANSFORMER_KW
        middle = Tier(name=f"transformer-{under + 1}", members=streets, import_limit_kw=each_kw * homes * streets)
        limit_kw = homes * (_STREET_KW if number else _WEAK_STREET_KW)
        table = Community(name=f"street-{number + 1}", import_limit_kw=limit_kw, homes=homes, above=(middle, top))
        layout.append((table, [member(number * homes + place) for place in range(homes)]))
    return Stack(layout)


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


def _measure_shape(shape: tuple[int, int, int]) -> dict[str, float]:
    """The warm figures are those of the slower warm slot. Time is this process's CPU, from the plans to the grants."""
    stack, slots = generated_stack(*shape), []
    count, brokers_began_s = len(stack.homes()), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with contextlib.closing(Mosquittos(stack.paths)) as bridges:
        for row in range(_FIRST_ROW, _FIRST_ROW + 1 + _WARM_SLOTS):
            gc.freeze()  # no real home's garbage collector walks its neighbours' objects
            began_s, stack.heard_bytes, before = time.process_time(), 0, list(bridges.sent_bytes)
            stack.plan(row)
            stack.bargain(bridges)
            slot = {"cpu_s": time.process_time() - began_s, "rounds": stack.homes()[0].peer.member.rounds}
            sent_kb = [(after - earlier) / 1000 for earlier, after in zip(before, bridges.sent_bytes, strict=True)]
            slot["kb_heard_per_home"], slot["kb_above_streets"] = stack.heard_bytes / 1000 / count, sum(sent_kb[1:])
            if count <= _CHECKED_HOMES:
                slot["above_central"] = above_central(stack)
            stack.act(row)
            loads = [sum(h.test.plant.grid_kw for h in under) / kw for kw, under in limits_of(stack).values()]
            slots.append(slot | {"peak_of_limit": max(loads)})
    gc.unfreeze()
    warm = max(slots[1:], key=lambda slot: slot["cpu_s"])
    return (
        {f"cold_{key}": value for key, value in slots[0].items()}
        | {f"warm_{key}": value for key, value in warm.items()}
        | {"brokers_cpu_s": sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - brokers_began_s}
    )


def measure(data: Path | None) -> dict[str, float | int | str]:
    return {f"{np.prod(shape)}_{key}": value for shape in SHAPES for key, value in _measure_shape(shape).items()}
