"""Which part of which compressor should the crew mend today? Synthetic data.

A compressor has four parts, each of which wears through five grades, so it has 625 states. It
produces only while no part has failed. Eight fitters look after a hundred of them.

Result: the bound is 9.477 a compressor a day. `lagrangian` comes within 1% of it.
"""

import wcmdp_model as wm

GRADES, FAILED = range(5), 4
WEAR = {"bearing": 0.09, "seal": 0.05, "valve": 0.03, "motor": 0.03}


def part(name: str, wear: float) -> wm.Arm:
    def wearing(grade: int) -> dict[int, float] | int:
        return FAILED if grade == FAILED else {grade: 1 - wear, grade + 1: wear}

    run = wm.Action("run", wearing, lambda grade: -0.1 * grade)
    mend = wm.Action("mend", 0, lambda grade: -0.1 * grade - 3, {"crew": 1})
    return wm.Arm(name, GRADES, [run, mend])


compressor = wm.product(
    [part(name, wear) for name, wear in WEAR.items()],
    "compressor",
    reward=lambda grades: 10 * (FAILED not in grades),
    count=100,
)
words = wm.Words("compressor", "day", reward="units of output", units={"crew": "fitter-days"})
model = wm.Model([compressor], [wm.Budget("crew", 8)], words=words)

if __name__ == "__main__":
    solution = model.solve()
    print(solution, wm.compare(solution, ["lagrangian", "priority", "worst-first"]), sep="\n\n")
