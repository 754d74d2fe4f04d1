"""The model. A batch is led by its lowest-numbered step; the others follow that one to its tool and start."""

import math
from collections import defaultdict
from itertools import combinations, permutations
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.problem import ANY_WAFERS, NEVER, NONE, TICKS_PER_MINUTE, Problem, intervals, time_grain
from scheduler.engine.timing.layout import Layout

HEAD = -1  # the node that opens and closes a tool's circuit


class ExactModel:
    """Times are counted in grains. With `optional_lots`, a lot may be left out, and `kept` says if it is in."""

    def __init__(self, problem: Problem, optional_lots: bool = False) -> None:
        self.problem, self.grain, self.model = problem, time_grain(problem), cp_model.CpModel()
        model, steps = self.model, problem.steps
        self._durations: Array = problem.durations[steps.operation] // self.grain
        self.horizon = _horizon(problem) // self.grain
        self._intervals: Array = intervals(problem) // self.grain
        # Every coefficient, in millionths of a weighted tick, is cut down to a small integer.
        per_grain = [round(rate * 1e6) * self.grain for rate in (float(problem.prices.run), *steps.weight.tolist())]
        short_run = round(float(problem.prices.short_run)) * 10**6
        common = math.gcd(short_run, *per_grain) or 1
        self._short_price, self._run_price, *self._weights = (each // common for each in (short_run, *per_grain))
        self.objective_unit = common / 1e6 / TICKS_PER_MINUTE
        self.kept = [model.new_bool_var("") if optional_lots else model.new_constant(1) for _ in problem.lots]
        self.starts = [model.new_int_var(first, self.horizon, "") for first in (steps.release // self.grain).tolist()]
        self.ends = [model.new_int_var(0, 2 * self.horizon, "") for _ in steps]
        self.on = [{tool: model.new_bool_var("") for tool in np.flatnonzero(row).tolist()} for row in self._durations]
        self.leads = [{tool: model.new_bool_var("") for tool in tools} for tools in self.on]
        self.follows: dict[tuple[int, int], Any] = {}
        self.arcs: dict[tuple[int, int, int], Any] = {}
        self.short: dict[int, Any] = {}
        self.served: dict[tuple[int, int], Any] = {}  # by leading step and tool: whether a service comes first
        jobs = problem.maintenance
        ranges = zip((jobs.earliest // self.grain).tolist(), (jobs.latest // self.grain).tolist(), strict=True)
        self.jobs = [model.new_int_var(*bounds, "") for bounds in ranges]
        self._add_routes()
        self._add_batches()
        for tool in range(len(problem.tools)):
            self._add_tool(tool)

    def weighted_completion(self) -> Any:
        """Return the weighted sum of the lots' ends, which is the total cycle time plus the weighted arrivals.

        Multiply it by `objective_unit` for minutes.
        """
        return sum(self._weights[last] * self.ends[last] for last in self.problem.lots.last)

    def prices(self) -> Any:
        runs = [int(self._durations[step, t]) * lead for step, own in enumerate(self.leads) for t, lead in own.items()]
        shorts = cp_model.LinearExpr.sum(list(self.short.values()))
        return self._short_price * shorts + self._run_price * cp_model.LinearExpr.sum(runs if self._run_price else [])

    def tardiness(self) -> Any:
        terms = []
        for last in np.flatnonzero(self.problem.steps.due < NEVER):
            due = int(self.problem.steps.due[last]) // self.grain
            late = self.model.new_int_var(0, 2 * self.horizon + abs(due), "")
            self.model.add_max_equality(late, [0, self.ends[last] - due])
            terms.append(self._weights[last] * late)
        return cp_model.LinearExpr.sum(terms)

    def read(self, solution: Any) -> Layout:
        tools = [next((tool for tool, on in options.items() if solution.value(on)), NONE) for options in self.on]
        starts, jobs = ([solution.value(each) * self.grain for each in own] for own in (self.starts, self.jobs))
        served = {step for (step, _), chosen in self.served.items() if solution.value(chosen)}
        services = np.array([step in served for step in range(len(tools))])
        return Layout(np.array(tools), np.array(starts), np.array(jobs, np.int64), services)

    def hint(self, layout: Layout) -> None:
        model, (order, opens) = self.model, layout.in_tool_order()
        model.clear_hints()
        leader_of = dict(zip(order.tolist(), order[opens][opens.cumsum() - 1].tolist(), strict=True))
        tools, starts = layout.tools.tolist(), (layout.starts // self.grain).tolist()
        for step, (tool, start) in enumerate(zip(tools, starts, strict=True)):
            model.add_hint(self.starts[step], start)
            model.add_hint(self.ends[step], start + int(self._durations[step, tool]))
            for option in self.on[step]:
                model.add_hint(self.on[step][option], option == tool)
                model.add_hint(self.leads[step][option], option == tool and leader_of[step] == step)
        for (step, leader), follows in self.follows.items():
            model.add_hint(follows, leader_of[step] == leader)
        steps = self.problem.steps
        wafers = np.bincount([leader_of[step] for step in range(len(steps))], steps.wafers, len(steps))
        for step, short in self.short.items():
            model.add_hint(short, bool(0 < wafers[step] < self.problem.rules.least[steps.recipe[step], tools[step]]))
        for job, start in zip(self.jobs, [] if layout.maintenance is None else layout.maintenance, strict=False):
            model.add_hint(job, int(start) // self.grain)
        used = set()
        for tool in range(len(self.problem.tools)):
            leaders = [step for step in order[opens].tolist() if tools[step] == tool]
            used |= {(tool, *arc) for arc in zip([HEAD, *leaders], [*leaders, HEAD], strict=True)}
        for arc, chosen in self.arcs.items():
            model.add_hint(chosen, arc in used)

    def _add_routes(self) -> None:
        model, starts, ends = self.model, self.starts, self.ends
        for index, step in enumerate(self.problem.steps):
            kept, options = self.kept[step.lot], self.on[index]
            model.add(sum(options.values()) == kept)
            model.add(
                ends[index] == starts[index] + sum(int(self._durations[index, t]) * on for t, on in options.items())
            )
            if step.next != NONE:
                model.add(starts[step.next] >= ends[index] + int(step.transfer) // self.grain)
            for limit in self.problem.limits[self.problem.limits.origin == index]:
                model.add(starts[limit.target] <= ends[index] + int(limit.wait) // self.grain).only_enforce_if(kept)
            if step.start_by < NEVER:
                model.add(starts[index] <= int(step.start_by) // self.grain).only_enforce_if(kept)

    def _add_batches(self) -> None:
        model, steps, capacity = self.model, self.problem.steps, self.problem.tools.capacity.tolist()
        leaders, followers, lots = defaultdict(list), defaultdict(list), steps.lot.tolist()
        for kind in range(self.problem.kind_count):
            for leader, step in combinations(np.flatnonzero(steps.kind == kind).tolist(), 2):
                if lots[leader] == lots[step] or all(capacity[t] == 1 for t in self.on[step].keys() & self.on[leader]):
                    continue
                follows = self.follows[step, leader] = model.new_bool_var("")
                leaders[step].append(follows)
                followers[leader].append((follows, int(steps.wafers[step])))
                model.add(self.starts[step] == self.starts[leader]).only_enforce_if(follows)
                model.add(self.ends[step] == self.ends[leader]).only_enforce_if(follows)
                for tool, on in self.on[step].items():
                    model.add_bool_or([~follows, ~on, self.leads[leader].get(tool, False)])
        for step, leads in enumerate(self.leads):
            model.add(sum(leads.values()) + sum(leaders[step]) == self.kept[lots[step]])
            places = sum((capacity[tool] - 1) * lead for tool, lead in leads.items())
            model.add(sum(follows for follows, _ in followers[step]) <= places)
            self._add_wafers(step, sum(follows * wafers for follows, wafers in followers[step]))
            for tool, lead in leads.items():
                model.add_implication(lead, self.on[step][tool])

    def _add_wafers(self, leader: int, joined: Any) -> None:
        """Limit the wafers in the batch that `leader` leads, and flag a short run. `joined` counts its followers'."""
        model, leads, own = self.model, self.leads[leader], int(self.problem.steps.wafers[leader])
        rules = self.problem.rules[self.problem.steps.recipe[leader]]
        for tool, lead in leads.items():
            if rules.most[tool] < ANY_WAFERS:
                model.add(joined + own <= int(rules.most[tool])).only_enforce_if(lead)
        if self._short_price and any(rules.least[tool] > own for tool in leads):
            short = self.short[leader] = model.new_bool_var("")
            missing = sum((int(rules.least[tool]) - own) * lead for tool, lead in leads.items())
            model.add(joined >= missing).only_enforce_if(~short)

    def _add_tool(self, tool: int) -> None:
        model, state = self.model, self.problem.tools[tool]
        members = np.flatnonzero(self._durations[:, tool]).tolist()
        model.add_no_overlap(
            model.new_optional_fixed_size_interval_var(
                self.starts[step], int(self._intervals[step, tool]), self.leads[step][tool], ""
            )
            for step in members
        )
        setups = self._add_sequence(tool, members)
        downtime = self.problem.downtime[state.first_down : state.end_down]
        stops = list(zip((downtime.start // self.grain).tolist(), (downtime.end // self.grain).tolist(), strict=True))
        lengths = (self.problem.maintenance.duration // self.grain).tolist()
        jobs = [(self.jobs[job], lengths[job]) for job in range(state.first_job, state.end_job)]
        model.add_no_overlap(model.new_fixed_size_interval_var(start, length, "") for start, length in jobs)
        stops += [(start, start + length) for start, length in jobs]
        for step in members:
            lead, busy_from = self.leads[step][tool], self.starts[step] - setups.get(step, 0)
            model.add(self.starts[step] >= int(state.available) // self.grain).only_enforce_if(self.on[step][tool])
            for opens, closes in stops:
                before = model.new_bool_var("")
                model.add(self.ends[step] <= opens).only_enforce_if(lead, before)
                model.add(busy_from >= closes).only_enforce_if(lead, ~before)
        self._add_no_starts(tool, members)

    def _add_no_starts(self, tool: int, members: list[int]) -> None:
        state, last_start = self.problem.tools[tool], self.problem.last_start
        for period in self.problem.no_starts[state.first_no_start : state.end_no_start]:
            latest, closes = int(period.start - last_start) // self.grain, int(period.end) // self.grain
            outside = cp_model.Domain(latest + 1, closes - 1).complement()
            for step in members if latest < self.horizon else ():
                self.model.add_linear_expression_in_domain(self.starts[step], outside).only_enforce_if(
                    self.on[step][tool]
                )

    def _add_condition(self, tool: int, members: list[int]) -> None:
        """Wear adds up along the circuit, and the level may not fall, unless a service comes in between."""
        model, state = self.model, self.problem.tools[tool]
        tolls = {step: self.problem.tolls[self.problem.steps.recipe[step], tool] for step in members}
        most = int(min(state.wear_limit, state.wear + sum(toll.wear for toll in tolls.values())))
        wear: dict[int, Any] = {step: model.new_int_var(0, most, "") for step in members} | {HEAD: int(state.wear)}
        levels = {step: toll.level for step, toll in tolls.items()} | {HEAD: state.level}
        for step, toll in tolls.items():
            served, lead = self.served[step, tool], self.leads[step][tool]
            model.add_implication(served, lead)
            model.add(wear[step] >= int(toll.wear)).only_enforce_if(lead)
            for before in (before for before in wear if before != step):
                arc = self.arcs[tool, before, step]
                model.add(wear[step] >= wear[before] + int(toll.wear)).only_enforce_if(arc, ~served)
                if levels[before] > levels[step]:
                    model.add_implication(arc, served)

    def _add_sequence(self, tool: int, members: list[int]) -> dict[int, Any]:
        """Order the tool's batches in a circuit, and return the setup before each, by leading step.

        Setups, overlaps and wear depend on the batch directly before. A tool without any of them needs no circuit.
        """
        model, state, nodes = self.model, self.problem.tools[tool], [HEAD, *members]
        recipes = [state.recipe, *self.problem.steps.recipe[members]]
        times = self.problem.setups[np.ix_(recipes, recipes[1:])] // self.grain
        overlaps = state.empty > state.available or (self._intervals[:, tool] < self._durations[:, tool]).any()
        if not members or not (times.any() or overlaps or state.has_condition):
            return {}
        for step in members if state.has_condition else ():
            self.served[step, tool] = model.new_constant(0) if state.service == NONE else model.new_bool_var("")
        self.arcs[tool, HEAD, HEAD] = model.new_bool_var("")
        circuit = [(0, 0, self.arcs[tool, HEAD, HEAD])]
        circuit += [(node, node, ~self.leads[step][tool]) for node, step in enumerate(members, 1)]
        terms = defaultdict(list)
        for (source, before), (target, step) in permutations(enumerate(nodes), 2):
            arc = self.arcs[tool, before, step] = model.new_bool_var("")
            circuit.append((source, target, arc))
            if step != HEAD:
                setup = int(times[source, target - 1])
                empty = int(state.empty) // self.grain if before == HEAD else self.ends[before]
                usual = [arc, ~self.served[step, tool]] if state.has_condition else [arc]
                if state.service != NONE:
                    service = int(self.problem.setups[recipes[source], state.service]) // self.grain
                    model.add(self.starts[step] >= empty + service).only_enforce_if(arc, self.served[step, tool])
                if setup or not overlaps:
                    model.add(self.starts[step] >= empty + setup).only_enforce_if(usual)
                else:  # the intervals keep the starts apart
                    model.add(self.ends[step] >= empty).only_enforce_if(arc)
                    if before != HEAD:
                        model.add(self.starts[step] > self.starts[before]).only_enforce_if(arc)
                terms[step].append((arc, setup))
        for step in members:
            model.add_implication(self.arcs[tool, HEAD, HEAD], ~self.leads[step][tool])
        model.add_circuit(circuit)
        setups = {step: cp_model.LinearExpr.weighted_sum(*zip(*own, strict=True)) for step, own in terms.items()}
        if state.has_condition:
            self._add_condition(tool, members)
        if state.service == NONE:
            return setups
        return {step: self._setup_or_service(step, tool, setups[step]) for step in members}

    def _setup_or_service(self, step: int, tool: int, setup: Any) -> Any:
        state, served = self.problem.tools[tool], self.served[step, tool]
        first, later = (int(self.problem.setups[row, state.service]) // self.grain for row in (state.recipe, 0))
        length = self.model.new_int_var(0, int(self.problem.setups.max()) // self.grain, "")
        self.model.add(length == later + (first - later) * self.arcs[tool, HEAD, step]).only_enforce_if(served)
        self.model.add(length == setup).only_enforce_if(~served)
        return length


def _horizon(problem: Problem) -> int:
    """Return a time in ticks that no earliest-start schedule runs past.

    Such a schedule ends with a chain of batches that begins at some fixed time.
    """
    steps = problem.steps
    stops = np.concatenate(
        [problem.downtime.end, problem.no_starts.end, problem.maintenance.latest + problem.maintenance.duration]
    )
    fixed = max(steps.release.max(), problem.tools.empty.max(), stops.max(initial=0))
    return int(fixed + (problem.durations.max(axis=1)[steps.operation] + problem.setups.max() + steps.transfer).sum())
