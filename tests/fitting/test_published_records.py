"""Records as they are published, through the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wcmdp_model as wm
from helpers import shared

BANDS = ["under 60", "60-70", "70-80", "80 up"]
ONTARIO = [
    *("--arm", "ID", "--missing", "0", "--cuts", "60,70,80", "--prior", "0"),
    *("--work", "major=LAST MAJOR REHAB", "--work", "minor=LAST MINOR REHAB"),
]
IDLE_YEAR = [
    [0.814, 0.119, 0.015, 0.053],
    [0.044, 0.827, 0.100, 0.029],
    [0.002, 0.049, 0.929, 0.021],
    [0.002, 0.009, 0.184, 0.805],
]


def fitted(action):
    rows = pd.read_csv("out/transitions.csv").query("action == @action")
    square = rows.pivot(index="state", columns="next_state", values="probability")
    return square.reindex(index=BANDS, columns=BANDS).fillna(0).to_numpy()


def test_ontarios_bridges_give_the_reference_fit(wcmdp):
    path = shared("ontario-bridges/bridge_conditions.csv")
    status, said, _ = wcmdp("fit", path, "--out", "out", *ONTARIO)
    assert status == 0
    assert "14,494 of 14,494" in said  # the reference counts one bridge's five pairs twice
    assert "--one-way" in said
    assert fitted("none") == pytest.approx(np.array(IDLE_YEAR), abs=0.01)
    assert fitted("major")[1, 2:].sum() == pytest.approx(0.745, abs=0.01)
    latest = pd.read_csv("out/arms.csv")["state"].value_counts()[BANDS].to_numpy()
    assert sorted([111, 476, 1584, 624] - latest) == [0, 0, 0, 1]


def test_a_state_that_is_never_left_gives_tables_that_load(wcmdp):
    rows = ["p1,0,well", "p1,1,well", "p1,2,dead", "p2,0,well", "p2,1,well"]
    Path("log.csv").write_text("arm,period,state,action\n" + "".join(f"{r},none\n" for r in rows))
    assert wcmdp("fit", "log.csv", "--out", "out")[0] == 0
    moves = wm.load("out").to_tables()["transitions"].set_index(["state", "next_state"])
    assert moves["probability"].to_dict() == pytest.approx(
        {("dead", "dead"): 1, ("well", "dead"): 1 / 3, ("well", "well"): 2 / 3}
    )


def test_the_command_takes_events_and_arms_in_parts(wcmdp):
    Path("log.csv").write_text("site,id,2020,2021,2022\nn,1,bad,good,good\ns,1,good,bad,bad\n")
    Path("works.csv").write_text("site,id,finished,action\nn,1,2020-06-30,fix\n")
    flags = ["--arm", "site", "--arm", "id", "--events", "works.csv", "--event-period", "finished"]
    assert wcmdp("fit", "log.csv", "--out", "out", *flags)[0] == 0
    fixes = pd.read_csv("out/counts.csv").query("action == 'fix'")
    assert fixes[["state", "next_state", "count"]].to_numpy().tolist() == [["bad", "good", 1]]


def test_unbanded_readings_stop_with_the_cuts_to_give(wcmdp):
    path = shared("ontario-bridges/bridge_conditions.csv")
    status, _, said = wcmdp("fit", path, "--out", "out", "--arm", "ID", "--missing", "0")
    assert status != 0
    assert said.count("--cuts=69.4,73.3,75") == 1
    assert not Path("out").exists()


def test_fit_says_where_an_arm_that_was_never_read_starts(wcmdp):
    Path("log.csv").write_text("arm,2020,2021,2022\na,good,bad,good\nb,,,\n")
    said = " ".join(wcmdp("fit", "log.csv", "--out", "out")[1].split())
    assert "first state of its type, such as 'bad'" in said
    assert wm.load("out").arms[0].start == {"good": 1, "bad": 1}


@pytest.mark.parametrize("command", ["fit", "backtest"])
def test_the_help_groups_the_flags_by_task(wcmdp, command):
    sections = {part.partition(":")[0]: part for part in wcmdp(command, "--help")[1].split("\n\n")}
    assert "--cuts" in sections["States"]
    assert "--last-ok" in sections["Spells and failures"]
    assert sections["Options"].count("\n  --") < 10
