from pathlib import Path

import pandas as pd
import pytest

from wcmdp_model.cli.outputs import PAPER, claim
from wcmdp_model.paper import files_of_paper, slope, summary


def test_the_quick_form_shows_the_papers_results(wcmdp):
    assert wcmdp("paper", "--out", "out", "--quick")[0] == 0
    assert len(list(Path("out").glob("*.png"))) == 5
    table = pd.read_csv("out/ratios.csv")
    rows = dict(list(table.groupby(["instance", "policy"])))
    assert slope(rows["instance 1", "id"])[0] == pytest.approx(-0.5, abs=0.1)
    assert rows["free riders", "id, declared order"]["ratio"].max() < 0.8
    assert rows["free riders", "id"]["ratio"].min() > 0.9
    focus = pd.read_csv("out/lyapunov.csv")["focus"]
    assert focus[40:].mean() > focus[0] + 0.2
    claim(PAPER, *files_of_paper(Path("out")), force=False)  # a second run may replace them all
    Path("out/3-gap-slope.png").write_text("mine")
    assert "--force" in wcmdp("paper", "--out", "out", "--quick")[2]


def test_a_slope_lost_in_noise_is_said_to_be():
    gaps = {"instance": "i", "policy": "p", "arms": [100, 400], "gap": [0.2, 0.1], "ratio": 0.9}
    slopes = [summary(pd.DataFrame(gaps | {"half_width": w})).rows[0][-1] for w in (0.01, 0.15)]
    assert slopes == ["-0.50", "too noisy"]
