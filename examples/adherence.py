"""Whom should a nurse call today, when only a call shows who takes their pills? Synthetic data.

The figures are invented, and are not clinical evidence. Nobody is called in the two days after a
call. The reward is the share of the 200 patients who take their dose.

Result: ten calls a day lift that share from 50% to 65%, of at most 65.1%. Calls at random reach
nearly 62%. If every dose were seen, the bound would be 82.7%.
"""

import wcmdp_model as wm


def patients(name: str, count: int, stops: float, persuaded: float) -> wm.Arm:
    def day(resumes: float) -> dict[str, dict[str, float]]:
        return {
            "taking": {"taking": 1 - stops, "missing": stops},
            "missing": {"taking": resumes, "missing": 1 - resumes},
        }

    reward = {"taking": 1, "missing": 0}
    actions = [
        wm.Action("wait", day(0.05), reward),
        wm.Action("call", day(persuaded), reward, cost={"calls": 1}),
    ]
    arm = wm.Arm(name, ["taking", "missing"], actions, count)
    return wm.resting(arm, 2, after=["call"])


groups = [
    patients("steady", count=100, stops=0.03, persuaded=0.8),
    patients("forgetful", count=60, stops=0.08, persuaded=0.9),
    patients("reluctant", count=40, stops=0.1, persuaded=0.3),
]
budgets = [wm.Budget("calls", limit=10)]
words = wm.Words("patient", "day", reward="doses", units={"calls": "calls"})
in_plain_sight = wm.Model(groups, budgets, words=words)
unseen = [wm.hidden(group, seen_by=["call"], memory=40) for group in groups]
model = wm.Model(unseen, budgets, words=words)

if __name__ == "__main__":
    print(wm.compare(model.solve(), ["lagrangian", "random", "idle"]))
    print(f"\nIf every dose were seen, the bound would be {in_plain_sight.solve().bound:.1%}.")
