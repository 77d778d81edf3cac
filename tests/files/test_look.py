"""Workbooks as a planner opens them: formats, widths and totals, with every value kept."""

import openpyxl
import pandas as pd
import pytest

import wcmdp_model as wm

NAME = "The bridge over the Mattagami River"


@pytest.fixture(scope="module")
def solution():
    """There is money for two of the three bridges, at 1.25 million each."""
    wait = wm.Action("wait", lambda state: state, [1, 0])
    mend = wm.Action("mend", "good", cost={"money": 1_250_000}, only_in="poor")
    arms = [
        wm.Arm(name, ["good", "poor"], [wait, mend], start="poor", group=group)
        for name, group in [(NAME, "north"), ("=1+1", "south"), ("007", "south")]
    ]
    words = wm.Words("bridge", "year", 2027, units={"money": "$"})
    return wm.Model(arms, [wm.Budget("money", 2_500_000)], 4, words=words).solve()


def test_a_programme_has_formats_widths_and_totals(solution, tmp_path):
    table = wm.programme(solution, "lagrangian", 2)
    wm.write_programme(table, tmp_path / "p.xlsx")
    book = openpyxl.load_workbook(tmp_path / "p.xlsx")
    forms = {top.value: cell.number_format for top, cell in book["programme"].iter_cols(max_row=2)}
    assert (forms["chance"], forms["money"]) == ("0.0%", '"$"#,##0')
    assert book["programme"].column_dimensions["A"].width > len(NAME)
    assert list(book["by step"].values)[1:] == [
        ("2027", 2, 2_500_000),
        ("2028", 1, 1_250_000),
        ("Total", 3, 3_750_000),
    ]
    assert list(book["by group"].values)[-1] == ("Total", 3, 3_750_000)
    assert ("policy", "lagrangian") in book["about"].values
    assert len(pd.read_excel(tmp_path / "p.xlsx")) == len(table)


def test_a_work_list_has_totals_and_reads_back(solution, tmp_path, wcmdp):
    wm.plan(solution, "lagrangian").save(tmp_path / "plan")
    today = dict.fromkeys([NAME, "=1+1", "007"], "poor")
    work = wm.decide(tmp_path / "plan", today, step=0)
    wm.write_table(work, tmp_path / "today.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "today.xlsx")["totals"].values) == [
        ("action", "count", "money"),
        ("mend", 2, 2_500_000),
        ("wait", 1, 0),
        ("Total", 3, 2_500_000),
    ]
    for _ in range(2):  # the second replaces the first, which it knows for a work list
        flags = "--states", "today.xlsx", "--step", 0, "--out", "work.xlsx"
        assert wcmdp("decide", "plan", *flags)[0] == 0
    assert pd.read_excel(tmp_path / "work.xlsx", dtype=str)["arm"].tolist() == work["arm"].tolist()


def test_every_digit_and_every_label_is_kept(tmp_path):
    labels = ["<r><t>a</t></r>", "{=1+1}", "https://example.org"]
    figures = [0.1 + 0.2, 1e-300, 1 / 3]
    wm.write_table(pd.DataFrame({"label": labels, "figure": figures}), tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert list(sheet.values)[1:] == list(zip(labels, figures, strict=True))
    assert {(cell.data_type, cell.hyperlink) for cell in sheet["A"]} == {("s", None)}
