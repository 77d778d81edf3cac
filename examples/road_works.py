"""Which roads should each district mend, when it can only pave in summer? Synthetic data.

Frost does most of the damage, from December to March. Money comes each month, and what is left is
saved for the summer. Each district has a cap on its crews, and at most 16% of the road area may be
poor after the second summer.

Result: all work falls in June, July and August. `lagrangian` meets the target, and costs under 1%
more than the bound of 63 a road.
"""

import wcmdp_model as wm

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
FROST, SUMMER = {"Dec", "Jan", "Feb", "Mar"}, {"Jun", "Jul", "Aug"}
ROADS = {  # name: (district, roads, area, how fast it wears)
    "north trunk": ("north", 60, 3, 1.6),
    "north local": ("north", 140, 1, 1.2),
    "south trunk": ("south", 80, 3, 1.0),
    "south local": ("south", 220, 1, 0.7),
}


def roads(name: str, district: str, count: int, area: int, wear: float) -> wm.Arm:
    def month(called: str) -> object:
        rate = wear * (0.03 if called in FROST else 0.004)
        return wm.rates({"good": {"fair": rate}, "fair": {"poor": rate}})

    def work(action: str, state: str, price: int) -> wm.Action:
        in_summer = wm.by_signal(lambda called: [state] if called in SUMMER else [])
        return wm.Action(action, "good", harm, {"money": price * area, "crews": 1}, in_summer)

    harm = {"good": 0, "fair": -area, "poor": -6 * area}
    actions = [
        wm.Action("leave", wm.by_signal(month), harm),
        work("seal", "fair", 10),
        work("rebuild", "poor", 50),
    ]
    start = {"good": count * 6 // 10, "fair": count * 2 // 10, "poor": count * 2 // 10}
    return wm.Arm(name, list(start), actions, count, start, group=district)


areas = {name: area for name, (_, _, area, _) in ROADS.items()}
model = wm.Model(
    [roads(name, *own) for name, own in ROADS.items()],
    [
        wm.Budget("money", 300, carry_over=True),
        wm.Budget("crews", 40),
        wm.Budget("north", 18, within="crews", arms="north"),
        wm.Budget("south", 25, within="crews", arms="south"),
    ],
    horizon=36,
    targets=[wm.Target("poor area", "poor", at_most=0.16, from_step=20, weights=areas)],
    signal=wm.Signal("month", MONTHS),
    words=wm.Words("road", "month", "2027-01", "k$", {"money": "k$", "crews": "crew-months"}),
)

if __name__ == "__main__":
    solution = model.solve()
    print(solution, wm.compare(solution, ["lagrangian", "priority", "id", "erc"]), sep="\n\n")
