"""Labels that are not text, and tables that are too long for a sheet."""

import csv
import datetime
import enum
import math

import numpy as np
import openpyxl
import pandas as pd

import wcmdp_model as wm

Work = enum.Enum("Work", "fix")


class Formula:
    def __str__(self):
        return "=1+1"


def written(path, labels):
    wm.write_table(pd.DataFrame({"arm": pd.Series(labels, dtype=object)}), path)
    if path.suffix == ".csv":
        return [cell for (cell,) in csv.reader(path.read_text().splitlines()[1:])]
    return [cell.value for cell in openpyxl.load_workbook(path).active["A"][1:]]


def test_a_workbook_has_the_same_labels_as_a_csv_file(tmp_path):
    labels = [Work.fix, ("north", 1), datetime.date(2024, 3, 1), math.inf, -math.inf, 10**17 + 1]
    labels += [True, np.False_, np.int64(10**16 + 1), 10**400, pd.Period("2024Q1"), 1j, [1, 2]]
    texts = list(map(str, labels))
    assert written(tmp_path / "a.xlsx", labels) == written(tmp_path / "a.csv", labels) == texts


def test_numbers_stay_numbers_and_nothing_becomes_a_formula(tmp_path):
    cells = [0.1 + 0.2, None, np.int32(-7), pd.NA, 10**15 - 1]
    assert written(tmp_path / "a.xlsx", cells) == [0.1 + 0.2, None, -7, None, 10**15 - 1]
    assert written(tmp_path / "a.csv", [Formula()]) == ["'=1+1"]


def work():
    columns = {"arm": list("ABCDE"), "step": 0, "action": "fix", "chance": 1.0}
    traits = {"group": ["north", None, "north", "south", np.nan], "expected life": "long"}
    return pd.DataFrame(columns | traits | {"crew": 2.0, "expected crew": 2.0})


def test_totals_hold_the_arms_that_have_no_group():
    totals = wm.programme_totals(work()).fillna({"group": "none"})
    assert list(totals) == ["group", "step", "expected jobs", "expected crew"]
    assert totals.to_numpy().tolist() == [["north", 0, 2, 4], ["south", 0, 1, 2], ["none", 0, 2, 4]]


def test_a_long_programme_goes_on_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr("wcmdp_model.files.writer.MOST_ROWS", 4)
    wm.write_programme(work(), tmp_path / "programme.xlsx")
    sheets = pd.read_excel(tmp_path / "programme.xlsx", sheet_name=None)
    assert list(sheets)[:3] == ["programme", "programme 2", "totals"]
    assert [*sheets["programme"]["arm"], *sheets["programme 2"]["arm"]] == list("ABCDE")
