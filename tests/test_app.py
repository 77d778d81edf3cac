"""The app in Chromium, as a planner would use it. The tests share one server, in this order."""

import contextlib
import re
import shutil

import openpyxl
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

import wcmdp_model as wm
from helpers import need
from serving import Served

pytestmark = pytest.mark.xdist_group("app")
HOSTILE = '<a href="/x">poor</a><img src=x onerror=alert(1)>'
GRADES = ["good", "fair", HOSTILE]


def write_roads(folder, limit=60):
    worth = [10, 8, 0]
    actions = [
        wm.Action("wait", [[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]], reward=worth),
        wm.Action("seal", "good", reward=worth, cost={"money": 1}, only_in=["fair"]),
        wm.Action("rebuild", "good", reward=worth, cost={"money": 5}, only_in=GRADES[1:]),
    ]
    arms = [
        wm.Arm(f"road {n}", GRADES, actions, start=GRADES[n % 3], group=["north", HOSTILE][n % 2])
        for n in range(150)
    ]
    words = wm.Words("road", "year", 2027, "$", {"money": "$"})
    target = wm.Target("few poor", [HOSTILE], at_most=0.5, from_step=2)
    model = wm.Model(arms, [wm.Budget("money", limit)], 4, targets=[target], words=words)
    model.save(folder, overwrite=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    write_roads(folder := tmp_path_factory.mktemp("app") / "roads")
    return folder


@pytest.fixture(scope="module")
def served(roads):
    before = contents(roads)
    with Served(roads) as server:
        yield server
    assert contents(roads) == before


@pytest.fixture(scope="module")
def browser():
    need(shutil.which("chromium"), "chromium is not installed")
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@contextlib.contextmanager
def opened(browser, served):
    """At a tablet's width. No script of the user's may run, and nothing may come from outside."""
    page, surprises = browser.new_page(viewport={"width": 768, "height": 1024}), []
    own = f"http://127.0.0.1:{served.port}/", "blob:", "data:"
    page.on("pageerror", surprises.append)
    page.on("dialog", lambda d: d.accept() if d.type == "confirm" else surprises.append(d.message))
    page.on("console", lambda m: "Content Security" in m.text and surprises.append(m.text))
    page.on("request", lambda r: r.url.startswith(own) or surprises.append(r.url))
    page.goto(served.address)
    expect(page.locator("#figures")).to_contain_text("Gain over worst-first")
    yield page
    assert not surprises
    assert page.locator("main a, main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 768
    page.close()


@pytest.fixture(scope="module")
def shared_page(browser, served):
    with opened(browser, served) as page:
        yield page


@pytest.fixture
def page(shared_page):
    shared_page.select_option("#scenario", label="As modelled")
    return shared_page


def go(page, name):
    page.get_by_role("navigation").get_by_role("button", name=name).press("Enter")


def solve_as(page, name):
    page.get_by_label("Keep as").fill(name)
    page.keyboard.press("Enter")


def names(page):
    return page.locator("#scenario option").all_inner_texts()


def test_the_forecast_has_bands_and_hover_values(page):
    go(page, "Forecast")
    expect(page.locator("#size")).to_have_text("150 roads")
    chart = page.locator("#charts > div").first
    expect(chart.locator(".legend")).to_contain_text(HOSTILE)
    assert chart.locator(".scatterlayer .js-fill").count() == 3
    chart.locator(".nsewdrag").hover(force=True)
    expect(chart.locator(".hoverlayer")).to_contain_text(re.compile(r"good: \d+% \(\d+% to \d+%\)"))
    assert page.locator(".modebar").count() == 0


def test_a_what_if_is_what_python_gives_and_is_set_beside_the_model(page, roads):
    go(page, "What if")
    page.get_by_label("Horizon").fill("5")
    page.get_by_label("money, 2028").fill("10")
    page.get_by_label("At most, target 1").fill("45")
    solve_as(page, HOSTILE)
    expect(page.locator("#runs")).to_contain_text("2027 to 2031")

    target = wm.Target("few poor", [HOSTILE], at_most=0.45, from_step=2)
    model = wm.load(roads).with_changes(horizon=5, targets=[target])
    table = wm.forecast(model.with_limits({"money": [60, 10, 60]}).solve())
    drawn = page.evaluate("document.querySelector('#charts > div').data[8].y")
    assert drawn == pytest.approx(table[f"state: {HOSTILE}"].tolist())
    go(page, "Compare")
    expect(page.locator("#comparison th")).to_have_text(["", "As modelled", HOSTILE])
    expect(page.locator("#comparison")).to_contain_text("money: 10 to 60")


def test_an_impossible_target_shows_the_librarys_message_and_loses_nothing(page):
    before = names(page)
    go(page, "What if")
    page.get_by_role("button", name="Add a target").press("Enter")
    page.get_by_label("Conditions, target 2").select_option("good")
    page.get_by_label("At least, target 2").fill("99")
    solve_as(page, before[-1] if len(before) > 1 else "Too much")
    expect(page.get_by_role("alert")).to_contain_text("'target 2'")
    page.reload()
    expect(page.locator("#scenario option")).to_have_text(before)


def test_a_solve_shows_progress_and_can_be_cancelled(page, roads):
    folder = roads.with_name("roads.scenarios")
    before = sorted(folder.iterdir())
    go(page, "What if")
    page.get_by_label("Horizon").fill("3000")
    solve_as(page, "Endless")
    expect(page.locator("#stage")).to_contain_text("Solving")
    page.get_by_role("button", name="Cancel").press("Enter")
    expect(page.locator("#said")).to_contain_text("Cancelled")
    assert sorted(folder.iterdir()) == before


def test_an_arm_is_found_explained_and_committed(page):
    go(page, "Programme")
    first = page.locator("#rows tbody tr").first.inner_text()
    page.get_by_role("button", name="Next").press("Enter")
    expect(page.locator("#rows tbody tr").first).not_to_have_text(first, use_inner_text=True)
    page.get_by_role("searchbox").fill("ROAD 149")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Next")).to_be_disabled()
    page.get_by_role("button", name="road 149").first.press("Enter")
    expect(page.locator("#arm-reason")).to_contain_text("The budget 'money' stopped it")
    page.select_option("#commit-action", "rebuild")
    page.select_option("#commit-step", label="2027")
    page.get_by_role("button", name="Commit and solve").press("Enter")
    expect(page.locator("#said")).to_contain_text("Committed, in the scenario “Scenario 1”")
    expect(page.locator("#rows tbody tr").first).to_contain_text("road 1492027rebuild100%")
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("#scenario")).not_to_contain_text("Scenario 1")


def downloaded(page, name):
    with page.expect_download(timeout=120_000) as waiting:
        page.locator("#today").get_by_role("button", name=name, exact=True).press("Enter")
    path = waiting.value.path().with_name(waiting.value.suggested_filename)
    waiting.value.save_as(path)
    return path


def upload(page, name, text):
    file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    page.get_by_label("File", exact=True).set_input_files(file)
    page.get_by_role("button", name="Make the work list").press("Enter")


def test_todays_file_goes_in_and_three_files_come_out(page, tmp_path):
    go(page, "Today and downloads")
    upload(page, "monday.csv", "arm,state\nroad 0,superb\n")
    expect(page.get_by_role("alert")).to_contain_text("monday.csv, row 2")
    upload(page, "model.py", f"open({str(tmp_path / 'ran')!r}, 'w')")
    expect(page.get_by_role("alert")).to_contain_text("Choose a table")
    assert not (tmp_path / "ran").exists()

    rows = (f"road {n},{'fair' if n < 7 else 'good'},=1+{n}" for n in range(150))
    upload(page, "monday.csv", "\n".join(["arm,state,road name", *rows]))
    expect(page.locator("#said")).to_contain_text("7 × “seal”")
    work = pd.read_excel(downloaded(page, "Work list"))
    assert set(work.query("action == 'seal'")["road name"]) == {f"=1+{n}" for n in range(7)}
    book = openpyxl.load_workbook(downloaded(page, "Programme"))
    assert [cell.value for cell in book["totals"][1]][:3] == ["group", "step", "year"]
    assert "150 roads, 2027 to 2030" in downloaded(page, "Report").read_text("utf-8")


def test_a_large_upload_is_refused(page, tmp_path):
    (tmp_path / "large.csv").write_bytes(b"x" * 50_000_001)
    go(page, "Today and downloads")
    page.get_by_label("File", exact=True).set_input_files(tmp_path / "large.csv")
    page.get_by_role("button", name="Make the work list").click()
    expect(page.get_by_role("alert")).to_contain_text("larger than 50 MB")


def test_scenarios_are_found_after_a_restart_and_marked_if_the_model_changed(
    browser, served, page, roads, tmp_path
):
    kept = names(page)
    folder = shutil.copytree(roads.with_name("roads.scenarios"), tmp_path / "roads.scenarios")
    (folder / "damaged.json").write_text('{"version": 1')
    write_roads(tmp_path / "roads", limit=61)
    with Served(tmp_path / "roads") as again, opened(browser, again) as page:
        assert names(page) == kept
        expect(page.locator("#said")).to_contain_text("damaged.json")
        expect(page.locator("#figures")).to_contain_text("Spending")
        expect(page.locator("#stale")).to_be_hidden()  # the model's own scenario is solved again
        stale = [own["stale"] for own in again.call("GET", "/api/model")[1]["scenarios"]]
        workers = psutil.Process(again.process.pid).children()
    assert stale == [False] + [True] * (len(kept) - 1)
    assert (folder / "damaged.json").exists()
    assert not psutil.wait_procs(workers, timeout=10)[1]
