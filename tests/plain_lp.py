"""A model's LP, written out step by step with SciPy, apart from the library's graph and solvers.

It takes the arms' rows at each step from the compiled model. Time, the signal, limits, savings,
overtime, caps and targets all come from the declaration. A signal must have no memory.
"""

import itertools
import re
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

_NEGLIGIBLE = 1e-8  # the weight at which a discounted plan is cut


class _Lp:
    def __init__(self):
        self.gains, self.rows = [], {"<=": [], "==": []}

    def variables(self, gains):
        self.gains += list(gains)
        return np.arange(len(self.gains) - len(gains), len(self.gains))

    def add(self, terms, relation, side):
        self.rows[relation].append((terms, side))

    def maximum(self):
        def system(rows):
            matrix = sparse.lil_array((len(rows), len(self.gains)))
            for place, (terms, _) in enumerate(rows):
                row = np.zeros(len(self.gains))
                for columns, figures in terms:
                    row[columns] += figures
                matrix[[place]] = row
            return matrix.tocsr(), [side for _, side in rows]

        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        systems = *system(self.rows["<="]), *system(self.rows["=="])
        found = linprog(-np.array(self.gains), *systems, options=tight)
        return -found.fun if found.success else None


class _Arms:
    """The arms' rows at one step and one value of the signal."""

    def __init__(self, model, step, value):
        variant = model.problem.variants[min(step, len(model.problem.variants) - 1), value]
        self.flat = flat = model.problem.conditions(int(variant)).flat
        self.states = np.repeat(np.arange(flat.n_states), np.diff(flat.first_row))
        self.moves = flat.transitions(flat.block(0, flat.n_types)).toarray()
        self.state_types = np.repeat(np.arange(flat.n_types), np.diff(flat.first_state))
        self.types = self.state_types[self.states]
        self.labels = np.array([str(state) for states in flat.labels.states for state in states])
        self.running = np.char.endswith(self.labels, " left)")[self.states]
        self.actions = np.array(
            [flat.labels.actions[kind][a] for kind, a in zip(self.types, flat.actions, strict=True)]
        )

    def weights(self, names, by_name=None):
        """[type]: 0 outside `names`, and else its figure in `by_name`, or 1."""
        flat, weights = self.flat, np.zeros(self.flat.n_types)
        for arm, kind in zip(flat.arm_names(), flat.arm_types, strict=True):
            family = arm.partition("#")[0]
            if names is None or {family, *flat.labels.trait("group", [arm])} & set(names):
                weights[kind] = dict(by_name)[family] if by_name else 1
        return weights

    def in_states(self, wanted):
        conditions = [re.sub(r" \(.*", "", label) for label in self.labels]
        return np.isin(conditions, wanted)


def plain_bound(model):
    """None if the LP is infeasible. Its variables are expected numbers of arms."""
    long_run = model.horizon is None and model.discount == 1
    endless = 1 if model.discount == 1 else int(np.log(_NEGLIGIBLE) / np.log(model.discount)) + 2
    length = model.horizon or endless
    values = model.signal.values if model.signal else [None]
    chain = np.array(model.signal._moves) if model.signal else np.ones((1, 1))
    chances = np.array([np.linalg.matrix_power(chain, t)[0] for t in range(length)])
    if long_run:
        chances[0] = np.linalg.matrix_power((chain + np.eye(len(chain))) / 2, 999)[0]
    nodes = [tuple(node) for node in np.argwhere(chances > 0).tolist()]
    lp, counts, far = _Lp(), model.flat.counts, 10**6 * long_run
    arms = {(t, v): _Arms(model, t + far, v) for t, v in nodes}

    taking = {}
    for (t, v), now in arms.items():
        gains = model.discount**t * now.flat.rewards
        if t + 1 == model.horizon:
            gains = gains + model.discount**model.horizon * now.moves @ now.flat.end_values
        taking[t, v] = lp.variables(gains)

    def earlier(t, v):
        before = [node for node in nodes if node[0] == t - (not long_run) and chain[node[1], v]]
        return [(node, chain[node[1], v]) for node in before]

    starts = np.bincount(model.flat.arm_offsets + model.start_states(), None, model.flat.n_states)
    for (t, v), state in itertools.product(nodes, range(len(starts))):
        arriving = [(taking[n], -p * arms[n].moves[:, state]) for n, p in earlier(t, v)]
        leaving = taking[t, v], arms[t, v].states == state
        lp.add([leaving, *arriving], "==", starts[state] * (t == 0 and not long_run))
    for kind in range(len(counts) * long_run):
        lp.add([(taking[n], arms[n].types == kind) for n in nodes], "==", counts[kind])

    is_random = np.count_nonzero(chain) > len(chain)
    for place, budget in enumerate(model.budgets):
        column = model.flat.labels.budgets.index(budget.within or budget.name)
        saved = {node: lp.variables([0.0]) for node in nodes}
        for (t, v), now in arms.items():
            limits = [model.limits_at(t + far, value)[place] for value in values]
            if long_run and budget.every > 1:  # The mean of any cycle of windows is a steady plan.
                limits = [model.limits_at(budget.every * far)[place] / budget.every]
            use = now.flat.costs[:, column] * now.weights(budget.arms)[now.types]
            if (
                is_random
                and budget.overtime is None
                and not budget.carry_over
                and budget.every == 1
            ):
                use = _with_running_jobs_shared(now, use, limits[v] / max(limits))
            terms = [(taking[t, v], use)]
            if budget.overtime is not None:
                terms.append((lp.variables([-budget.overtime * model.discount**t]), -1))
            if budget.carry_over or (budget.every > 1 and not long_run):
                kept = earlier(t, v) if budget.carry_over or t % budget.every else []
                terms += [(saved[t, v], 1), *((saved[n], -p) for n, p in kept)]
            lp.add(terms, "<=", chances[t, v] * limits[v])

    for target in model.targets:
        sums, sizes = defaultdict(list), defaultdict(float)
        for (t, v), now in arms.items():
            weights = now.weights(target.arms, target.weights)
            weights = weights[now.types] / (weights @ counts)
            moment = t if is_random else (t, v)  # It holds on average over a random signal.
            if target.states is None:
                counted = {moment: np.isin(now.actions, target.actions)}
            else:
                counted = {moment: now.in_states(target.states)[now.states]}
                if t + 1 == model.horizon:
                    counted["end"] = now.moves @ now.in_states(target.states)
            for key, rows in counted.items() if long_run or t >= target.from_step else ():
                sums[key].append((taking[t, v], weights * rows))
                sizes[key] += chances[t, v]
        for key, terms in sums.items():
            if target.at_most is not None:
                lp.add(terms, "<=", target.at_most * sizes[key])
            if target.at_least is not None:
                lp.add([(y, -rows) for y, rows in terms], "<=", -target.at_least * sizes[key])
    for rule in model.side_constraints:
        sums, sizes = defaultdict(list), defaultdict(float)
        for (t, v), now in arms.items():
            if long_run or t >= rule.from_step:
                families = dict(zip(now.flat.arm_types, now.flat.arm_names(), strict=True))
                kinds = [families[kind].partition("#")[0] for kind in now.types]
                uses = list(map(rule.use, kinds, now.labels[now.states], now.actions))
                sums[moment := t if is_random else (t, v)].append((taking[t, v], np.array(uses)))
                sizes[moment] += chances[t, v]
        for key, terms in sums.items():
            for sign, side in (1, rule.at_most), (-1, rule.at_least):
                if side is not None:
                    lp.add([(y, sign * use) for y, use in terms], "<=", sign * side * sizes[key])
    best = lp.maximum()
    return None if best is None else best / model.n_arms


def _with_running_jobs_shared(now, use, share):
    """Work that must be done counts only at the `share` of the highest limit that today's is."""
    if not now.running.any():
        return use
    unavoidable = np.minimum.reduceat(use, now.flat.first_row[:-1])[now.states]
    return use - (1 - share) * unavoidable
