"""The features that the sweep draws from, and the small synthetic shop that they are added to.

A new feature joins `FEATURES`. A test fails while an argument of `Model`, `Budget`, `Target` or
`Arm`, or a function from `Arm` to `Arm`, is used by none of them.
"""

import dataclasses

import numpy as np

import wcmdp_model as wm

STATES = ["good", "worn", "failed"]
KINDS = {"pump": "north", "valve": "south"}
COUNT = 3  # of each kind


@dataclasses.dataclass
class Shop:
    """The arguments of a model, for features to change before it is built."""

    rng: np.random.Generator
    wear: object = None  # a function from the chance of wear to the moves of an arm that waits
    income: object = (2, 1, 0)
    fix: dict = dataclasses.field(default_factory=lambda: {"cost": {"crew": 1}})
    arm: dict = dataclasses.field(default_factory=dict)
    wrappers: list = dataclasses.field(default_factory=list)
    crew: dict = dataclasses.field(default_factory=lambda: {"limit": 2})
    budgets: list = dataclasses.field(default_factory=list)
    targets: list = dataclasses.field(default_factory=list)
    options: dict = dataclasses.field(default_factory=dict)

    def model(self):
        arms = []
        for kind, group in KINDS.items():
            moves = (self.wear or wearing)(self.rng.uniform(0.15, 0.4))
            actions = [wm.Action("wait", moves, self.income), wm.Action("fix", "good", **self.fix)]
            arm = wm.Arm(kind, STATES, actions, COUNT, group=group, **self.arm)
            for wrap in self.wrappers:
                arm = wrap(arm)
            arms.append(arm)
        if "every" in self.crew and "signal" in self.options:
            horizon(self)
        budgets = [wm.Budget("crew", **self.crew), *self.budgets]
        return wm.Model(arms, budgets, targets=self.targets, **self.options)


def wearing(chance):
    return [[1 - chance, chance, 0], [0, 1 - chance, chance], [0, 0, 1]]


def horizon(shop):
    shop.options["horizon"] = 6


def discount(shop):
    shop.options["discount"] = 0.3


def terminal_values(shop):
    horizon(shop)
    shop.arm["terminal"] = [3, 1, 0]


def long_run_terminal(shop):
    horizon(shop)
    shop.options["terminal"] = "long run"


def falling_limit(shop):
    horizon(shop)
    shop.crew["limit"] = [3, 3, 1, 2, 1]


def carry_over(shop):
    horizon(shop)
    shop.crew["carry_over"] = True


def overtime(shop):
    shop.crew |= {"limit": shop.crew["limit"] if shop.crew["limit"] != 2 else 1, "overtime": 0.8}


def windows(shop):
    shop.crew |= {"limit": shop.crew["limit"] if shop.crew["limit"] != 2 else 5, "every": 3}


def cap(shop):
    shop.budgets.append(wm.Budget("northern", 1, within="crew", arms="north"))


def second_budget(shop):
    shop.fix["cost"] = shop.fix["cost"] | {"parts": 2}
    shop.budgets.append(wm.Budget("parts", per_arm=0.7))


def target_on_states(shop):
    weights = {"pump": 2, "valve": 1}
    shop.targets.append(wm.Target("sound", "failed", at_most=0.4, from_step=2, weights=weights))


def target_on_actions(shop):
    shop.targets.append(wm.Target("fair", actions="fix", arms="south", at_least=0.1))


def side_constraint(shop):
    def lead(arm, state, action):
        return (action == "fix") * (1.5 if arm == "pump" else -1)

    shop.options["side_constraints"] = [wm.SideConstraint("lead", lead, at_most=-0.1, from_step=1)]


def seasons(shop):
    shop.options["signal"] = wm.Signal("season", ["dry", "fair", "wet"])
    shop.crew["limit"] = wm.by_signal({"dry": 3, "fair": 2, "wet": 1})


def weather(shop):
    shop.options["signal"] = wm.Signal("sky", ["calm", "storm"], [[0.7, 0.3], [0.6, 0.4]], memory=0)
    shop.crew["limit"] = wm.by_signal({"calm": 3, "storm": 1})


def storm_damage(shop):
    weather(shop)
    shop.wear = lambda chance: wm.by_signal({"calm": wearing(chance / 2), "storm": wearing(0.6)})


def rewards_by_step(shop):
    horizon(shop)
    shop.income = wm.by_step([[2, 1, 0], [2, 1, 0], [4, 1, -1]])


def mixed_start(shop):
    shop.arm["start"] = {"worn": 1, "failed": 2}


def forbidden_actions(shop):
    shop.fix["only_in"] = ["worn", "failed"]


def long_jobs(shop):
    shop.wrappers.insert(0, lambda arm: wm.lasting(arm, {"fix": 3}))


def rests(shop):
    shop.wrappers.append(lambda arm: wm.resting(arm, 1))


def hidden_states(shop):
    shop.wrappers.insert(0, lambda arm: wm.hidden(arm, "fix", memory=3))


def commitments(shop):
    shop.options["commitments"] = [wm.Commitment("pump#3", 2, "fix")]


def words(shop):
    shop.options["words"] = wm.Words(arm="machine", step="week")


FEATURES = [
    horizon,
    discount,
    terminal_values,
    long_run_terminal,
    falling_limit,
    carry_over,
    overtime,
    windows,
    cap,
    second_budget,
    target_on_states,
    target_on_actions,
    side_constraint,
    seasons,
    weather,
    storm_damage,
    rewards_by_step,
    mixed_start,
    forbidden_actions,
    long_jobs,
    rests,
    hidden_states,
    commitments,
    words,
]


def shop_with(features, seed):
    shop = Shop(np.random.default_rng(seed))
    for feature in sorted(features, key=FEATURES.index):
        feature(shop)
    return shop
