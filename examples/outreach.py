"""Which of 500 patients should the nurses call or visit this week? Synthetic data.

The figures are invented, and are not clinical evidence. The reward is the share of doses
that patients take.

Result: outreach lifts that share from 22% to 62%, of at most 62.9%. A visit is worth two calls.
"""

import wcmdp_model as wm


def patients(name: str, count: int, slip: float, answers: float) -> wm.Arm:
    def week(recover: float, come_back: float) -> dict[str, dict[str, float]]:
        return {
            "adherent": {"adherent": 1 - slip, "slipping": slip},
            "slipping": {"adherent": recover, "slipping": 0.8 - recover, "lapsed": 0.2},
            "lapsed": {"slipping": come_back, "lapsed": 1 - come_back},
        }

    reward = {"adherent": 1, "slipping": 0.5, "lapsed": 0}
    return wm.Arm(
        name,
        count=count,
        states=["adherent", "slipping", "lapsed"],
        actions=[
            wm.Action("wait", week(0.1, 0.03), reward),
            wm.Action("call", week(0.1 + 0.5 * answers, 0.1), reward, cost={"calls": 1}),
            wm.Action("visit", week(0.75, 0.6), reward, cost={"visits": 1}),
        ],
    )


model = wm.Model(
    arms=[
        patients("settled", count=250, slip=0.04, answers=0.9),
        patients("newly diagnosed", count=150, slip=0.12, answers=0.7),
        patients("hard to reach", count=100, slip=0.2, answers=0.2),
    ],
    budgets=[wm.Budget("calls", limit=30), wm.Budget("visits", limit=8)],
    words=wm.Words("patient", "week", None, "dose-weeks", {"calls": "calls", "visits": "visits"}),
)

if __name__ == "__main__":
    solution = model.solve()
    print(solution, wm.compare(solution), sep="\n\n")
