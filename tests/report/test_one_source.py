"""The report shows what the forecast, the programme and the work list give."""

import html
import re

import openpyxl
import pytest

import wcmdp_model as wm
from wcmdp_model.drawing.forecast import answer_figure
from wcmdp_model.report.answer import first_jobs

WORDS = wm.Words("road", "year", 2027, "points", {"money": "$"})
LIMITS = [7, 12, 7]


def roads(**more):
    """The two regions' roads are alike, so they tie."""
    worth = [10, 8, 0]
    actions = [
        wm.Action("wait", [[0.7, 0.3, 0], [0, 0.6, 0.4], [0, 0, 1]], worth),
        wm.Action("seal", "good", worth, {"money": 1}, only_in=["fair"]),
        wm.Action("rebuild", "good", worth, {"money": 3}, only_in=["poor"]),
    ]
    arms = [
        wm.Arm(f"{region} {grade}", ["good", "fair", "poor"], actions, 5, start=grade, group=region)
        for region in ("north", "south")
        for grade in ("fair", "poor")
    ]
    goal = wm.Target("few poor", "poor", at_most=0.6, from_step=2)
    budgets = [wm.Budget("money", LIMITS)]
    return wm.Model(arms, budgets, 3, terminal="long run", targets=[goal], words=WORDS, **more)


def cells_under(page, heading):
    """The rows of the first table after the heading with that id."""
    body = page[page.index(f'id="{heading}"') :].split("<tbody>")[1].split("</tbody>")[0]
    return [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in body.strip().splitlines()]


@pytest.fixture(scope="module")
def solution():
    return roads().solve()


def test_the_report_shows_the_librarys_figures(solution, tmp_path):
    """One report serves for all of these, since it takes seconds."""
    options = {"policy": "myopic", "seed": 5, "replications": 30}
    wm.write_report(solution, tmp_path / "r.html", runs=9, changes=["<b> was cut."], **options)
    source = (tmp_path / "r.html").read_text("utf-8")
    assert "<li>&lt;b&gt; was cut.</li>" in source
    page = html.unescape(source)
    table = wm.forecast(solution, "myopic", replications=9, seed=5)
    assert "The policy is myopic, in 9 runs with seed 5" in page
    assert "does clearly better" in page

    spent = [WORDS.amount(amount, "money") for amount in table["spent: money"][:3]]
    *years, total = cells_under(page, "spending")
    assert [row[1] for row in years] == spent
    assert [row[-1] for row in (*years, total)] == ["$7", "$12", "$7", "$26"]
    verdict = table.attrs["targets"]["few poor"]
    [[_, aim, met, detail]] = cells_under(page, "targets")
    assert (aim, met == "Missed") == ("at most 60%, from 2029", not verdict["met"])
    assert detail.startswith(f"{verdict['runs_met']:.0%} of runs")


@pytest.mark.thorough
def test_by_default_the_gain_is_the_forecasts_and_the_end_stands_apart(tmp_path):
    """Planting at once earns 2 in the years shown, and leaves a tree that is worth 100."""
    wait = wm.Action("wait", lambda state: state, [0, 1])
    plant = wm.Action("plant", "tree", cost={"diggers": 1}, only_in="bare")
    plot = wm.Arm("plot", ["bare", "tree"], [wait, plant], terminal=[0, 100])
    solution = wm.Model([plot], [wm.Budget("diggers", 1)], 3).solve()
    wm.write_report(solution, tmp_path / "r.html")
    page, made = (tmp_path / "r.html").read_text("utf-8"), wm.forecast(solution).attrs
    assert f"The policy is {made['policy']}, in {made['replications']} runs" in page
    assert "Gain over doing nothing<strong>2</strong>" in page
    assert re.search(r'id="end".* 100 [^.]*over doing nothing', page)
    assert "does clearly better" not in page


def test_the_first_year_is_the_work_list(solution, tmp_path):
    plan = wm.plan(solution, "lagrangian")
    listed = wm.first_work_list(plan).query("action != 'wait'")
    work = wm.programme(solution, "lagrangian", 8)
    first = work.query("step == 0")
    assert set(first["chance"]) == {1}
    assert set(first["arm"] + first["action"]) == set(listed["arm"] + listed["action"])
    assert 0 < listed["money"].sum() <= LIMITS[0]
    rows = first_jobs(plan, ["money"], 0).rows
    assert [row[0] for row in rows] == listed["arm"].tolist()

    wm.write_programme(work, tmp_path / "p.xlsx")
    *_, total = openpyxl.load_workbook(tmp_path / "p.xlsx")["by step"].values
    table = wm.forecast(solution, "lagrangian", replications=8)
    assert total[-1] == pytest.approx(table.attrs["spent"]["money"][0])


def test_a_committed_job_stays_on_the_chart_and_a_target_has_its_own():
    solution = roads(commitments=[wm.Commitment("south poor#5", 0, "rebuild")]).solve()
    table = wm.forecast(solution, "lagrangian", replications=4)
    figure = answer_figure(table, wm.programme(solution, "lagrangian", 4), ["money"], WORDS)
    _, _, works, _, target = figure.axes
    layers = {patch.get_label().strip(): patch.get_data() for patch in works.patches}
    for action, (top, _, bottom) in layers.items():
        assert top - bottom == pytest.approx(table[f"action: {action}"][:3].to_numpy())
    assert set(layers) == {"seal", "rebuild"}
    assert f"{table.attrs['targets']['few poor']['runs_met']:.0%} of runs" in target.get_title(
        "left"
    )


def test_bad_settings_are_refused(solution, tmp_path):
    with pytest.raises(wm.SettingError, match="list of sentences"):
        wm.write_report(solution, tmp_path / "r.html", changes="One change.")
    with pytest.raises(wm.SettingError, match="replications"):
        wm.write_report(solution, tmp_path / "r.html", runs=1)
