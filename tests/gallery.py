"""A seeded gallery of small, natural, synthetic models, on which policies are judged.

Random, well-mixed arms forgive almost any heuristic. These do not: benefits build slowly, jobs hold
a crew for days, congestion lasts, and penalties dwarf the rewards.
"""

import numpy as np

import wcmdp_model as wm

SEEDS = range(26)
RULES = "overtime", "signal", "carry-over", "target"


def streaks(rng):
    """A treatment pays only after several sessions in a row, and a missed one sets it back."""
    length, size = int(rng.integers(2, 9)), int(rng.choice([12, 40, 100]))
    partial_benefit, setback = rng.choice([0, 0.3]), int(rng.choice([2, length]))

    def patient(name):
        slip, worth = rng.choice([0.002, 0.01, 0.05]), rng.uniform(0.7, 1.3)
        benefit = np.append(partial_benefit * np.arange(length) / length, 1) * worth
        actions = [
            wm.Action("skip", lambda s: max(s - setback, 0)),
            wm.Action(
                "call", lambda s: {min(s + 1, length): 1 - slip, 0: slip}, benefit, {"calls": 1}
            ),
        ]
        return wm.Arm(name, range(length + 1), actions, count=size // 2)

    calls = wm.Budget("calls", round(size * rng.uniform(0.2, 0.7)))
    return wm.Model([patient("a"), patient("b")], [calls])


def long_jobs(rng):
    """An overhaul holds a crew for several steps, and to pause it costs up to a million."""
    days, size = int(rng.integers(2, 6)), int(rng.choice([8, 30, 100]))
    wear, fail = rng.uniform(0.01, 0.08), rng.uniform(0.05, 0.2)
    penalty, job = rng.choice([0, 1e3, 1e4, 1e6]), list(range(1, days))
    running = {"ok": {"ok": 1 - wear, "worn": wear}, "worn": {"worn": 1 - fail, "down": fail}}
    income = [1000, rng.uniform(400, 900), 0] + [-penalty] * len(job)
    actions = [
        wm.Action("run", lambda s: running.get(s, s), income),
        wm.Action("start", 1, -rng.uniform(100, 900), {"crew": 1}, only_in=["worn", "down"]),
        wm.Action("go on", dict(zip(job, [*job[1:], "ok"], strict=True)), 0, {"crew": 1}, job),
    ]
    demand = size * days / (1 / wear + days)
    crew = wm.Budget("crew", max(1, round(demand * rng.uniform(0.5, 1.5))))
    return wm.Model([wm.Arm("machine", ["ok", "worn", "down", *job], actions, size)], [crew])


def queues(rng):
    """Customers wait in a few queues, for fewer servers."""
    size, places = int(rng.choice([2, 4, 8, 16])), int(rng.choice([4, 10, 24]))
    servers = max(1, size // int(rng.integers(2, 6)))
    loads = rng.dirichlet(np.full(size, 8)) * servers * rng.uniform(0.6, 1.0)

    def queue(name, load):
        service, holding = rng.uniform(0.2, 0.6), rng.uniform(0.5, 3)
        arrival = min(load, 0.6) * service

        def action(name, leaving, cost):
            moves = arrival * np.eye(places + 1, k=1) + leaving * np.eye(places + 1, k=-1)
            moves += np.diag(1 - moves.sum(axis=1))
            return wm.Action(name, moves, -holding * np.arange(places + 1), cost)

        actions = [action("wait", 0, {}), action("serve", service, {"servers": 1})]
        return wm.Arm(name, range(places + 1), actions)

    arms = [queue(f"queue {number}", load) for number, load in enumerate(loads)]
    return wm.Model(arms, [wm.Budget("servers", servers)])


def deadlines(rng):
    """Jobs arrive with some work and a due date, and what is unfinished by then is penalised."""
    longest, size = int(rng.integers(3, 7)), int(rng.choice([10, 30, 60]))
    most_work, penalty = int(rng.integers(2, longest + 1)), rng.choice([0.2, 2, 50])
    jobs = [(due, work) for due in range(1, longest + 1) for work in range(most_work + 1)]
    fresh, empty = [(due, work) for due, work in jobs if 0 < work <= due], rng.uniform(0.1, 0.6)
    arrivals = {(1, 0): empty} | dict.fromkeys(fresh, (1 - empty) / len(fresh))

    def action(name, done, **rest):
        return wm.Action(
            name,
            lambda s: (s[0] - 1, s[1] - done) if s[0] > 1 else arrivals,
            lambda s: 0.5 * done - penalty * (s[0] == 1) * (s[1] - done) ** 2,
            **rest,
        )

    unfinished = [job for job in jobs if job[1]]
    actions = [action("wait", 0), action("work", 1, cost={"staff": 1}, only_in=unfinished)]
    due, work = np.array(list(arrivals.values())) @ np.array(list(arrivals))
    staff = wm.Budget("staff", max(1, round(size * work / due * rng.uniform(0.8, 1.3))))
    return wm.Model([wm.Arm("desk", jobs, actions, count=size)], [staff])


def inventories(rng):
    """Vans refill shops, whose empty shelves lose sales and sometimes a great deal of goodwill."""
    shelf, size = int(rng.integers(4, 13)), int(rng.choice([6, 18, 60]))
    goodwill, stock = rng.choice([0, 5, 1e3]), np.arange(shelf + 1)

    def shop(name, demand):
        def selling(held):
            return {held: 1 - demand, held - 1: demand} if held else 0

        income = np.where(stock > 0, 4 * demand, -goodwill * demand) - 0.02 * stock
        actions = [
            wm.Action("sell", selling, income),
            wm.Action("refill", shelf, income - 1, {"vans": 1}, only_in=range(shelf)),
        ]
        return wm.Arm(name, range(shelf + 1), actions, count=size // 3, start=shelf)

    demands = rng.uniform(0.2, 0.9, 3)
    vans = max(1, round(size * demands.mean() / shelf * rng.uniform(0.8, 1.8)))
    shops = [shop(f"shop {number}", demand) for number, demand in enumerate(demands)]
    return wm.Model(shops, [wm.Budget("vans", vans)])


def slow_wear(rng):
    """Assets lose a grade now and then. Failure is costly, and work takes both crew and money."""
    size, penalty = int(rng.choice([8, 24, 80])), rng.choice([10, 300, 1e6])

    def asset(name, wear):
        losses, price = np.array([0, -0.2, -1, -3, -penalty]), rng.uniform(1, 2)
        moves = np.diag([1 - wear] * 4 + [1]) + wear * np.eye(5, k=1)
        actions = [
            wm.Action("leave", moves, losses),
            wm.Action("patch", lambda s: s - 1, losses - price, {"crew": 1, "money": 1}, [1, 2, 3]),
            wm.Action("renew", 0, losses - 3 * price, {"crew": 1, "money": 3}, [2, 3, 4]),
        ]
        return wm.Arm(name, range(5), actions, count=size // 4)

    wears = rng.uniform(0.01, 0.1, 4)
    demand = size * wears.mean()
    budgets = [
        wm.Budget("crew", max(1, round(demand * rng.uniform(0.4, 1.2)))),
        wm.Budget("money", max(3, round(demand * rng.uniform(0.9, 2)))),
    ]
    return wm.Model([asset(f"asset {k}", wear) for k, wear in enumerate(wears)], budgets)


def repairs(rng):
    """Servicing is quick. A breakdown is rare and costly, and its repair takes a random time."""
    size = int(rng.choice([4, 7, 12, 24]))

    def machine(name):
        wear, fail = rng.uniform(0.2, 0.7) / size, rng.uniform(0.02, 0.1)
        mend, loss = rng.uniform(0.15, 0.5), rng.lognormal(2.5, 0.8)
        moves = [[1 - wear, wear, 0], [0, 1 - fail, fail], [0, 0, 1]]
        actions = [
            wm.Action("run", moves, [0, -0.1, -loss]),
            wm.Action("service", "good", -1, {"crew": 1}, only_in="worn"),
            wm.Action(
                "repair", {"down": {"good": mend, "down": 1 - mend}}, -loss, {"crew": 1}, "down"
            ),
        ]
        return wm.Arm(name, ["good", "worn", "down"], actions)

    return wm.Model([machine(f"machine {k}") for k in range(size)], [wm.Budget("crew", 1)])


def outreach(rng):
    """Nurses call patients who slip and lapse, but may not call one again for some steps."""
    size, rest = int(rng.choice([15, 45, 120])), int(rng.integers(1, 5))

    def patient(name):
        slip, lapse, answer = rng.uniform(0.02, 0.2), rng.uniform(0.1, 0.3), rng.uniform(0.3, 0.8)
        alone = [[1 - slip, slip, 0], [0.1, 0.9 - lapse, lapse], [0, 0.03, 0.97]]
        called = [[0.98, 0.02, 0], [answer, 1 - answer, 0], [0, answer / 2, 1 - answer / 2]]
        actions = [
            wm.Action("wait", alone, [1, 0.5, 0]),
            wm.Action("call", called, [0.95, 0.45, -0.05], {"calls": 1}),
        ]
        return wm.resting(wm.Arm(name, ["well", "slipping", "lapsed"], actions, size // 3), rest)

    calls = wm.Budget("calls", max(1, round(size * rng.uniform(0.05, 0.3))))
    return wm.Model([patient(name) for name in "abc"], [calls])


FAMILIES = streaks, long_jobs, queues, deadlines, inventories, slow_wear, repairs, outreach


def model(family, seed):
    return family(np.random.default_rng([FAMILIES.index(family), seed]))


def models(seeds=SEEDS):
    """Each model by its name, such as "queues 3"."""
    return ((f"{each.__name__} {seed}", model(each, seed)) for each in FAMILIES for seed in seeds)


def deliveries_under(rule):
    """Four vans refill 24 shops. They are idle on average, and too few on busy days."""
    roads = wm.Signal("roads", ["clear", "icy"], to=[[0.9, 0.1], [0.5, 0.5]], memory=2)

    def shop(demand):
        stock, cost = np.arange(7), {"vans": 1} | ({"fuel": 1} if rule == "carry-over" else {})
        income = demand * np.where(stock > 0, 4, -100) - 0.02 * stock
        actions = [
            wm.Action("sell", lambda s: {s: 1 - demand, s - 1: demand} if s else 0, income),
            wm.Action("refill", 6, income - 1, cost, only_in=range(6)),
        ]
        return wm.Arm(f"demand {demand}", range(7), actions, count=8, start=6)

    vans = wm.Budget("vans", 4)
    rules = {
        "overtime": {"budgets": [wm.Budget("vans", 4, overtime=30)]},
        "signal": {
            "budgets": [wm.Budget("vans", wm.by_signal({"clear": 5, "icy": 3}))],
            "signal": roads,
        },
        "carry-over": {"budgets": [vans, wm.Budget("fuel", 3.2, carry_over=True)], "horizon": 30},
        "target": {
            "budgets": [vans],
            "targets": [wm.Target("visits", arms="demand 0.4", actions="refill", at_least=0.15)],
        },
    }
    return wm.Model([shop(demand) for demand in (0.4, 0.6, 0.8)], **rules[rule])


def earned(solution, policy, steps):
    """The long-run reward, estimated from the regret because that has far less noise."""
    result = wm.simulate(solution, policy, steps=steps, replications=1, seed=1, workers=1)
    return solution.bound - result.regret


def lost_to_refinements(solution, steps):
    """How far `lagrangian` is behind itself on the LP's values, as a share of the possible gain."""
    if wm.policy_class("lagrangian")(solution).settings().get("busy_days") is False:
        return 0.0
    plain = earned(solution, "lagrangian:busy_days=false", steps)
    gain = solution.bound - earned(solution, "idle", steps)
    return (plain - earned(solution, "lagrangian", steps)) / gain
