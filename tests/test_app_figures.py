"""The figures on the pages "Forecast" and "Compare", in Chromium.

One server in this process shows each model in turn, and does its jobs at once, with few runs.
"""

import importlib
import re
import shutil
import threading
import zipfile
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from werkzeug.serving import make_server

import wcmdp_model as wm
from helpers import ROOT, need
from wcmdp_app.desk import Desk
from wcmdp_app.office import Office
from wcmdp_app.routes import create_app
from wcmdp_app.scenarios import Identity, Scenarios

pytestmark = [
    pytest.mark.xdist_group("app figures"),
    pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning"),
]
EXAMPLES = [
    path.stem
    for path in sorted(ROOT.glob("examples/*.py"))
    if re.search("^model = ", path.read_text("utf-8"), re.MULTILINE)
]
TABS = "Forecast", "What if", "Compare", "Programme", "Today and downloads"
MANY_GOOD = {"name": "many good", "states": ["good"], "at_least": 0.6, "from_step": 2}


class InlineWorker:
    def __init__(self, model):
        self._model, self._status = model, {"state": "idle"}

    def submit(self, job, arguments, finish):
        stages = job(self._model, *arguments)
        try:
            while True:
                next(stages)
        except StopIteration as end:
            self._status = finish({"state": "done", "result": end.value, "warnings": []})

    def status(self, _):
        return self._status


class Stage:
    def __init__(self, page):
        self.page, self.errors, self.server = page, [], make_server("127.0.0.1", 0, None, True)
        page.on("pageerror", self.errors.append)
        page.on("console", lambda said: said.type == "error" and self.errors.append(said.text))
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def show(self, model, folder, scenarios=()):
        """Open the app, with these changes solved under their names."""
        kept = Scenarios(folder, model, Identity("stamp", lambda *_: True))
        office = Office(model, "title", kept, Desk(folder / "desk"), InlineWorker(model))
        for name, changes in dict(scenarios).items():
            office.solve(name, changes, None)
        self.page.goto("about:blank")
        self.errors.clear()
        self.server.app = create_app(office, "token")
        self.page.goto(f"http://127.0.0.1:{self.server.port}/?token=token")
        expect(self.page.locator("#charts .main-svg").first).to_be_visible()
        return self.page


@pytest.fixture(scope="module")
def shared_stage():
    need(shutil.which("chromium"), "chromium is not installed")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        stage = Stage(browser.new_page(viewport={"width": 768, "height": 1024}))
        yield stage
        stage.server.shutdown()
        stage.server.server_close()


@pytest.fixture
def stage(shared_stage, monkeypatch):
    monkeypatch.setattr("wcmdp_model.studies.forecast._SECONDS", 0.02)
    yield shared_stage
    assert not shared_stage.errors
    assert shared_stage.page.evaluate("document.documentElement.scrollWidth") <= 768


def go(page, name):
    page.get_by_role("navigation").get_by_role("button", name=name).click()


def traces(page, title):
    """The named lines or bars of the first chart with that in its title."""
    data = page.get_by_role("img", name=title).first.evaluate("chart => chart.data")
    return {trace["name"]: trace["y"] for trace in data if "name" in trace}


def card(page, place, name):
    return page.locator(f"{place} > div", has_text=name).locator("strong")


def row(page, name):
    return page.locator("#comparison tr", has=page.get_by_role("cell", name=name, exact=True))


def roads(wear=0.3, limit=4, **options):
    wait = wm.Action("wait", [[1 - wear, wear], [0, 1]], reward=[1, 0])
    mend = wm.Action("mend", "good", reward=[1, 0], cost={"money": 1}, only_in=["poor"])
    road = wm.Arm("road", ["good", "poor"], [wait, mend], 20, "poor", terminal=[100, 0])
    words = wm.Words("road", "year", 2027, "$", {"money": "$"})
    return wm.Model([road], [wm.Budget("money", limit)], 3, words=words, **options)


def test_the_headline_holds_the_years_alone_and_says_what_it_covers(stage, tmp_path):
    """Four roads are mended each year, and stay good: 0, 4 and 8 earn, and 12 are left."""
    page = stage.show(roads(wear=0, discount=0.5), tmp_path)
    expect(card(page, "#figures", "doing nothing")).to_have_text("$4")
    expect(card(page, "#end .cards", "doing nothing")).to_have_text("$150")
    covers = (
        r"20 roads, 2027 to 2029\. .* discounted by a factor of 0\.5 .* policy is \w+, in \d+ runs"
    )
    expect(page.locator("#runs")).to_contain_text(re.compile(covers))
    assert traces(page, "by condition")["poor"] == pytest.approx([1, 0.8, 0.6, 0.4])
    assert page.locator("#charts [role=img]").first.evaluate("c => c.layout.barmode") == "stack"


def test_a_target_is_drawn_and_judged_in_as_many_runs_as_before(stage, tmp_path):
    page = stage.show(
        roads(limit=9), tmp_path, {"As modelled": {}, "Aim": {"targets": [MANY_GOOD]}}
    )
    before = page.locator("#runs").inner_text()
    page.select_option("#scenario", label="Aim")
    expect(card(page, "#verdicts", "at least 60%, from 2029")).to_have_text("Met on average")
    assert re.search(r"\d+ runs", before)[0] in page.locator("#runs").inner_text()
    table = wm.forecast(roads(limit=9, targets=[wm.Target(**MANY_GOOD)]).solve())
    runs_met = table.attrs["targets"]["many good"]["runs_met"]
    assert 0 < runs_met < 1
    expect(page.locator("#verdicts")).to_contain_text(f"{runs_met:.0%} of runs meet it")
    drawn = traces(page, "Target “many good”")
    assert drawn["target: at least"] == [None, None, 0.6, 0.6]
    assert drawn["this plan"] == table["target: many good"].tolist()


def test_a_target_that_whole_jobs_cannot_reach_is_shown_as_missed(stage, tmp_path):
    """The LP mends 4.9 roads a year, and a crew only 4."""
    target = wm.Target("many good", "good", at_least=0.7, from_step=3)
    page = stage.show(roads(0, 4.9, targets=[target]), tmp_path)
    expect(page.locator("#verdicts .missed")).to_contain_text("Missed0% of runs meet it in 2030")


def test_scenarios_differ_in_words_and_by_paired_ranges_over_the_same_years(stage, tmp_path):
    scenarios = {
        "As modelled": {},
        "Cut": {"limits": {"money": [4, 1]}},
        "Longer": {"horizon": 5},
        "Promise": {"commitments": [["road#19", 0, "mend"]]},
    }
    page = stage.show(roads(), tmp_path, scenarios)
    go(page, "Compare")
    expect(row(page, "What differs").get_by_role("cell")).to_contain_text(
        [
            "Limit of money, 2028 to 2029: $1 in place of $4",
            "Horizon, in years: 5 in place of 3",
            "Committed: road#19: mend, 2027",
        ]
    )
    expect(page.locator("#compared-notes")).to_contain_text("Totals for 2027 to 2029")
    spending = row(page, "Spending: money").get_by_role("cell")
    expect(spending).to_contain_text(["$12", "$6-$6", "$12The same in every run"])
    good = row(page, "“good” after 2029").get_by_role("cell")
    expect(good.nth(2)).to_contain_text(re.compile(r"-[\d.]+ to -[\d.]+ points; lower in"))
    expect(good.nth(4)).to_contain_text("Within noise")
    assert all(text.strip() for text in page.locator("#comparison td").all_inner_texts())

    expect(page.locator("#comparison")).not_to_contain_text("Value left")
    page.get_by_role("checkbox", name="Longer").uncheck()
    expect(page.locator("#comparison")).to_contain_text("Value left at the end")
    page.get_by_label("Measure against").select_option(label="Cut")
    expect(spending).to_contain_text(["$6", "$12+$6"])


def test_hidden_arms_show_their_true_shares(stage, tmp_path):
    """Each road that is mended was last seen poor, and is good."""
    wait = wm.Action("wait", [[1, 0], [0, 1]], reward=[1, 0])
    mend = wm.Action("mend", "good", reward=[1, 0], cost={"money": 1})
    road = wm.hidden(wm.Arm("road", ["good", "poor"], [wait, mend], 20, "poor"), "mend", 4)
    page = stage.show(wm.Model([road], [wm.Budget("money", 4)], 4), tmp_path)
    assert traces(page, "by condition")["good"][:4] == pytest.approx([0, 0.2, 0.4, 0.6])
    expect(page.locator("#grouping")).to_contain_text("true shares")


def test_a_summary_of_the_first_release_says_what_its_totals_include(stage, tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("scenarios-version-1.zip")) as archive:
        archive.extractall(tmp_path)
    page = stage.show(wm.load(tmp_path / "roads"), tmp_path / "roads.scenarios")
    page.select_option("#scenario", label="Lean years")
    name = "Gain over doing nothing, with any value left at the end"
    expect(card(page, "#figures", name)).to_have_text("$67")
    go(page, "Compare")
    expect(page.locator("#left-out")).to_contain_text("“Lean years” is left out")


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_opens_on_every_screen(stage, tmp_path, name):
    model = importlib.import_module(f"wcmdp_examples.{name}").model
    page = stage.show(model, tmp_path)
    stacks = list(zip(*traces(page, "by condition").values(), strict=True))
    assert list(map(sum, stacks)) == pytest.approx([1] * len(stacks))
    assert len(stacks[0]) <= 10
    expect(page.locator("#verdicts > div")).to_have_count(len(model.targets))
    ready = "#figures strong", "#limits input", "#compared .main-svg", "#rows td", "#upload input"
    for tab, part in zip(TABS, ready, strict=True):
        go(page, tab)
        expect(page.locator(part).first).to_be_visible()
        assert not re.search(r"\b(NaN|undefined|null)\b", page.locator("main").inner_text())
        expect(page.locator("#error")).to_be_hidden()
