"""Synthetic models with seasons, weather, long jobs and districts, and a plain LP for them."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import wcmdp_model as wm


def roads_in_seasons(kinds, seasons, window, steps, crews):
    rng, arms = np.random.default_rng(0), []
    dry = wm.by_signal({season: ["poor"] * (season in window) for season in range(seasons)})
    for kind in range(kinds):
        wear, worth = rng.uniform(0.05, 0.15), rng.uniform(5, 15)
        wait = wm.Action("wait", [[1 - wear, wear], [0, 1]], reward=[worth, 0])
        pave = wm.Action("pave", "good", cost={"crew": 1}, only_in=dry)
        road = wm.Arm(f"road {kind}", ["good", "poor"], [wait, pave], 1000 // kinds)
        arms.append(wm.lasting(road, {"pave": steps}))
    return wm.Model(arms, [wm.Budget("crew", crews)], signal=wm.Signal("season", range(seasons)))


def summer_works(count=1000, **time):
    def wear(month):
        chance = 0.03 if month in (11, 0, 1, 2) else 0.005
        return [[1 - chance, chance], [0, 1]]

    summer = wm.by_signal(lambda month: ["poor"] if month in (5, 6, 7) else [])
    actions = [
        wm.Action("leave", wm.by_signal(wear), [1, 0]),
        wm.Action("fix", "good", 0, {"money": 10_000}, summer),
    ]
    roads = wm.Arm("road", ["good", "poor"], actions, count)
    months = wm.Signal("month", range(12))
    return wm.Model([roads], [wm.Budget("money", 180 * count)], signal=months, **time)


def storm(memory=None, count=200, crews=5, **time):
    falls = wm.by_signal({"calm": [[0.998, 0.002], [0, 1]], "storm": [[0.8, 0.2], [0, 1]]})
    actions = [wm.Action("wait", falls, [1, 0]), wm.Action("fix", "up", 0, {"crews": 1}, "down")]
    weather = wm.Signal("weather", ["calm", "storm"], [[0.95, 0.05], [0.5, 0.5]], memory=memory)
    feeders = wm.Arm("feeder", ["up", "down"], actions, count)
    return wm.Model([feeders], [wm.Budget("crews", crews)], signal=weather, **time)


def machine(crew=1, run_in=None, count=100, name="machine", group=None):
    """That of the README."""
    actions = [
        wm.Action("run", [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]], [1, 0.5, 0], only_in=run_in),
        wm.Action("fix", "good", [0, 0, -2], {"crew": crew}),
    ]
    return wm.Arm(name, ["good", "worn", "failed"], actions, count, group=group)


def overhauls(count=1000, crew=200, **time):
    return wm.Model(
        [wm.lasting(machine(count=count), {"fix": 3})], [wm.Budget("crew", crew)], **time
    )


def districts(count, within=False, **time):
    """Each has 20 roads of four types, and its own crews. All share the money."""
    rng, arms, caps, users = np.random.default_rng(0), [], [], np.array([0, -2e4, -1.5e5])
    for district, kind in itertools.product(map("district {}".format, range(count)), range(4)):
        wear, size = rng.uniform(0.05, 0.2), rng.uniform(0.7, 1.3)
        crew = {"crews" if within else district: 1}
        actions = [
            wm.Action(
                "leave", [[1 - wear, wear, 0], [0, 1 - 1.5 * wear, 1.5 * wear], [0, 0, 1]], users
            ),
            wm.Action("seal", "good", users - 6e4 * size, {"money": 6e4 * size} | crew, "fair"),
            wm.Action("rebuild", "good", users - 4e5 * size, {"money": 4e5 * size} | crew, "poor"),
        ]
        start = {"good": 3, "fair": 1, "poor": 1}
        arms.append(wm.Arm(f"{district}-{kind}", list(start), actions, 5, start, group=district))
        if kind == 3:
            scope = {"within": "crews", "arms": district} if within else {}
            caps.append(wm.Budget(district, int(rng.integers(1, 4)), **scope))
    shared = [wm.Budget("money", 1.2e5 * count), *[wm.Budget("crews", 3 * count)] * within]
    return wm.Model(arms, caps + shared, **time)


class Drawn:
    """A small model that draws the features together, and its data as dense arrays.

    The arrays are by [type, step, value, state, action]. The last of two steps holds from then on.
    """

    def __init__(self, seed, count=4):
        rng = self.rng = np.random.default_rng(seed)
        self.horizon, self.discount = [(None, 1), (3, 1), (4, 0.8), (None, 0.3)][seed % 4]
        self.chain = [np.ones((1, 1)), np.eye(2)[::-1], rng.dirichlet([2, 2], 2)][seed // 4 % 3]
        self.steps = 1 if seed % 4 == 0 else 2
        shape = 2, self.steps, len(self.chain), 3, 2
        self.moves = rng.dirichlet([0.6] * 3, shape)
        self.rewards, self.costs = rng.uniform(0, 2, shape), rng.uniform(0.5, 1.5, shape) * [0, 1]
        self.allowed = (rng.random(shape) < 0.8) | [True, False]
        self.limits = rng.uniform(0.1, 0.5, shape[1:3]) * count * (rng.random(shape[1:3]) < 0.9)
        self.overtime = rng.choice([None, 0.4])
        self.carries = bool(self.horizon and self.overtime is None and rng.random() < 0.6)
        self.cap, self.count = rng.choice([None, 0.1 * count]), count
        self.weights, self.most = rng.uniform(0.5, 2, 2), rng.choice([None, 0.15])

    def model(self):
        def varying(table):
            return wm.by_step([wm.by_signal(dict(enumerate(own))) for own in table])

        def action(kind, place):
            moves, rewards, costs, allowed = (
                varying(own[kind][:, :, :, place])
                for own in (self.moves, self.rewards, self.costs, self.allowed)
            )
            return wm.Action(["wait", "act"][place], moves, rewards, {"crew": costs}, allowed)

        arms = [
            wm.Arm(name, list("xyz"), [action(k, 0), action(k, 1)], self.count, group=name * 2)
            for k, name in enumerate("ab")
        ]
        budgets = [wm.Budget("crew", varying(self.limits), None, self.carries, self.overtime)]
        budgets += [wm.Budget("cap", self.cap, within="crew", arms="aa")] if self.cap else []
        weights = dict(zip("ab", self.weights, strict=True))
        targets = (
            [wm.Target("few", None, "act", None, None, self.most, 0, weights)] if self.most else []
        )
        signal = wm.Signal("signal", range(len(self.chain)), self.chain, memory=0)
        return wm.Model(arms, budgets, self.horizon, self.discount, targets, signal=signal)

    def bound(self):
        """With frequencies that are not conditional, and variables for savings and overtime."""
        long_run = self.horizon is None and self.discount == 1
        length, values = self.horizon or (1 if long_run else 18), len(self.chain)
        size = 2 * length * values * 6
        y = np.arange(size).reshape(2, length, values, 3, 2)
        saved, bought = size + np.arange(2 * length * values).reshape(2, length, values)
        chances = np.array([np.linalg.matrix_power(self.chain, t)[0] for t in range(length)])
        if long_run:
            chances[0] = np.linalg.matrix_power((self.chain + np.eye(values)) / 2, 999)[0]
        gains, upper, equal, unequal = (
            np.zeros(bought.max() + 1),
            np.full(bought.max() + 1, np.inf),
            [],
            [],
        )

        def row(*terms):
            found = np.zeros(len(gains))
            for places, figures in terms:
                np.add.at(
                    found, np.ravel(places), np.broadcast_to(figures, np.shape(places)).ravel()
                )
            return found

        for t, value in itertools.product(range(length), range(values)):
            now, before = min(t, self.steps - 1), max(min(t - 1, self.steps - 1), 0)
            own, chance = y[:, t, value], chances[t, value]
            gains[own] = self.discount**t * self.rewards[:, now, value] * self.count
            gains[bought[t, value]] = -(self.discount**t) * (self.overtime or 0)
            upper[own[~self.allowed[:, now, value]]] = 0
            upper[[saved[t, value], bought[t, value]]] = np.where(
                [self.carries, bool(self.overtime)], np.inf, 0
            )
            for kind, state in itertools.product(range(2), range(3)):
                arriving = self.moves[kind, before, ..., state] * self.chain[:, value, None, None]
                inflow = (y[kind, t - 1], -arriving * (t > 0 or long_run))
                start = t == state == value == 0 and not long_run
                equal.append((row((own[kind, state], 1), inflow), start))
            costs = self.costs[:, now, value] * self.count
            balance = (saved[t, value], 1), (saved[t - 1], -self.chain[:, value] * (t > 0))
            unequal.append(
                (
                    row((own, costs), (bought[t, value], -1), *balance),
                    chance * self.limits[now, value],
                )
            )
            if self.cap:
                unequal.append((row((own[0], costs[0])), chance * self.cap))
            if self.most:
                together = list(range(values)) if self.chain.all() else [value]
                shares = (self.weights / self.weights.sum())[:, None, None]
                unequal.append(
                    (
                        row((y[:, t, together][..., 1], shares)),
                        chances[t, together].sum() * self.most,
                    )
                )
        equal += [(row((y[kind], 1)), 1) for kind in range(2 * long_run)]
        (a_ub, b_ub), (a_eq, b_eq) = (zip(*rows, strict=True) for rows in (unequal, equal))
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        matrices = (
            sparse.csr_array(np.array(a_ub)),
            b_ub,
            sparse.csr_array(np.array(a_eq)),
            np.array(b_eq, float),
        )
        return -linprog(
            -gains, *matrices, np.column_stack([0 * gains, upper]), options=tight
        ).fun / (2 * self.count)

    def optimum(self):
        """Of one arm of each type over the horizon, by brute force, with no target or savings."""
        later = np.zeros((len(self.chain), 3, 3))
        for t in reversed(range(self.horizon)):
            now, values = min(t, self.steps - 1), np.full_like(later, -np.inf)
            ahead = np.tensordot(self.chain, later, 1)
            for value, one, two, a, b in np.ndindex(*later.shape, 2, 2):
                x, y = (0, now, value, one, a), (1, now, value, two, b)
                over = max(self.costs[x] + self.costs[y] - self.limits[now, value], 0)
                fits = (self.overtime or not over) and self.costs[x] <= (self.cap or np.inf)
                if fits and self.allowed[x] and self.allowed[y]:
                    worth = self.rewards[x] + self.rewards[y] - over * (self.overtime or 0)
                    worth += self.discount * self.moves[x] @ ahead[value] @ self.moves[y]
                    values[value, one, two] = max(values[value, one, two], worth)
            later = values
        return later[0, 0, 0] / 2
