"""The app in Chromium, as a planner would use it. The tests share one server, in this order."""

import contextlib
import importlib.util
import re
import shutil
import socket
import zipfile
from pathlib import Path

import numpy as np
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
        wm.Arm(f"road  {n}", GRADES, actions, start=GRADES[n % 3], group=["north", HOSTILE][n % 2])
        for n in range(150)
    ]
    words = wm.Words("road", "year", 2027, "$", {"money": "$"})
    target = wm.Target("few poor", [HOSTILE], at_most=0.5, from_step=2)
    model = wm.Model(
        arms, [wm.Budget("money", [limit] * 5 + [30, 20])], 4, targets=[target], words=words
    )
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
    expect(page.locator("#scenario")).to_contain_text("As modelled")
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
    """At the model's own scenario, with no draft."""
    choose(shared_page, "As modelled")
    go(shared_page, "What if")
    if (discard := shared_page.get_by_role("button", name="Discard the draft")).is_visible():
        discard.click()
    return shared_page


def choose(page, name):
    with page.expect_request("**/api/place?*"):
        page.select_option("#scenario", label=name)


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
    chart = page.locator("#charts [role=img]").first
    expect(chart.locator(".legend")).to_contain_text(HOSTILE)
    assert chart.locator(".barlayer .trace").count() == 3
    chart.locator(".nsewdrag").hover(force=True)
    with_range = re.compile(r"good: [\d.]+% \([\d.]+% to [\d.]+%\)")
    expect(chart.locator(".hoverlayer")).to_contain_text(with_range)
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
    drawn = page.evaluate("document.querySelector('#charts [role=img]').data[2].y")
    assert drawn == pytest.approx(table[f"state: {HOSTILE}"].tolist())
    go(page, "Compare")
    expect(page.locator("#comparison th")).to_have_text(["", "As modelled", HOSTILE])
    expect(page.locator("#comparison")).to_contain_text("money, 2028: $10 in place of $60")


def saved(served):
    """The changes of each scenario, by name."""
    return {s["name"]: s["changes"] for s in served.call("GET", "/api/model")[1]["scenarios"]}


def solved_as(page, name):
    solve_as(page, name)
    expect(page.locator("#scenario option:checked")).to_have_text(name)


def test_an_impossible_target_names_the_least_budget_that_reaches_it(page, served, roads):
    before = saved(served)
    page.get_by_role("button", name="Add a target").press("Enter")
    page.get_by_label("Conditions, target 2").select_option("good")
    page.get_by_label("At least, target 2").fill("99")
    solve_as(page, "Too much")
    alert = page.get_by_role("alert")
    expect(alert).to_contain_text("'target 2' cannot be met")
    expect(alert).to_contain_text("No limit of any one budget is enough")

    page.get_by_label("At least, target 2").fill("80")
    solve_as(page, "Too much")
    expect(alert).to_contain_text("it asks for at least 80%")
    shown = float(re.search(r"is \$([\d.]+) for “money”, in every year", alert.inner_text())[1])
    model, goal = wm.load(roads), wm.Target("goal", ["good"], at_least=0.8, from_step=3)
    model = model.with_changes(targets=[*model.targets, goal])
    model.with_limits({"money": shown}).solve()
    with pytest.raises(wm.ModelError, match="cannot be met"):
        model.with_limits({"money": 0.98 * shown}).solve()
    assert not re.search("--|`|_|Python", alert.inner_text())
    assert saved(served) == before


def test_a_longer_horizon_and_a_target_of_the_same_name_are_solved_as_shown(page, roads):
    page.get_by_label("Horizon").fill("7")
    page.get_by_label("money, 2028").fill("50")
    boxes = [page.get_by_label(f"money, {year}").input_value() for year in range(2027, 2034)]
    assert boxes == ["60", "50", "60", "60", "60", "30", "20"]
    page.locator("#targets").get_by_role("button", name="Remove").click()
    page.get_by_role("button", name="Add a target").click()
    page.get_by_label("Name, target 1").fill("few poor")
    page.get_by_label("Conditions, target 1").select_option("fair")
    page.get_by_label("At most, target 1").fill("60")
    solved_as(page, "Longer")

    newest = max(roads.parent.glob("*/results-*/plan"), key=lambda path: path.stat().st_mtime)
    solved = wm.load_plan(newest).solution.model
    assert [solved.limits_at(step)[0] for step in range(7)] == [*map(float, boxes)]
    assert [(each.name, each.states) for each in solved.targets] == [("few poor", ("fair",))]


def test_a_saved_scenario_is_replaced_only_when_the_user_says_so(page, served):
    before = saved(served)["Longer"]
    choose(page, "Longer")
    page.get_by_label("money, 2029").fill("40")
    page.get_by_role("button", name="Solve", exact=True).click()
    expect(page.locator("#scenario option:checked")).to_have_text("Scenario 1")
    assert saved(served)["Longer"] == before
    assert served.call("POST", "/api/scenarios", {"name": "Longer"})[0] == 409

    go(page, "What if")
    page.get_by_label("money, 2029").fill("41")
    page.get_by_role("button", name="Replace “Scenario 1”").click()
    expect(page.locator("#forecast")).to_be_visible()
    assert saved(served)["Scenario 1"]["limits"]["money"][:3] == [60, 50, 41]
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("#scenario")).not_to_contain_text("Scenario 1")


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


def find(page, text):
    go(page, "Programme")
    page.get_by_role("searchbox").fill(text)
    with page.expect_response("**/programme?*"):
        page.keyboard.press("Enter")


def commit(page, arm, action, year):
    find(page, arm)
    page.get_by_role("button", name=arm, exact=True).first.press("Enter")
    page.select_option("#commit-action", action)
    page.select_option("#commit-step", label=year)
    page.get_by_role("button", name="Commit and solve").press("Enter")


def test_an_arm_is_found_as_people_type_it_and_is_explained_and_committed(page):
    go(page, "Programme")
    first = page.locator("#rows tbody tr").first.inner_text()
    page.get_by_role("button", name="Next").press("Enter")
    expect(page.locator("#rows tbody tr").first).not_to_have_text(first, use_inner_text=True)
    for typed, arm in ("road1", "road 1"), (" Road\N{NO-BREAK SPACE}14", "road 14"):
        find(page, typed)
        expect(page.locator("#named")).to_have_text(f"Exact match: {arm}")
    find(page, "ROAD 149")
    expect(page.get_by_role("button", name="Next")).to_be_disabled()
    page.get_by_role("button", name="road 149").first.press("Enter")
    expect(page.locator("#arm-reason")).to_contain_text("The budget 'money' stopped it")
    page.get_by_role("button", name="Close").click()

    commit(page, "road 149", "seal", "2027")
    expect(page.get_by_role("alert")).to_contain_text("that work needs the state “fair”")
    commit(page, "road 149", "rebuild", "2027")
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
    upload(page, "monday.csv", "arm,state\nroad 0,good\n")
    expect(page.get_by_role("alert")).to_contain_text("149 roads missing")
    expect(page.get_by_role("alert")).to_contain_text("tick the box that leaves them out.")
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


def test_a_commitment_is_checked_against_today_and_loses_nothing(page, served):
    page.get_by_label("money, 2030").fill("11")
    page.get_by_label("Keep as").fill("Longer")
    before = saved(served)
    go(page, "Today and downloads")
    page.get_by_label("Today is").select_option(label="2028")
    page.get_by_label("Leave out").check()
    upload(page, "tuesday.csv", "arm,state\nroad 0,fair\nroad 1,good\n")
    expect(page.locator("#kept")).to_contain_text("“tuesday.csv”, for 2028")
    for arm, action, year, reason in [
        ("road 0", "rebuild", "2027", "that is past, since today is 2028"),
        ("road 1", "seal", "2028", "By today's file, it is “good” in 2028"),
        ("road 2", "rebuild", "2028", "today's file gives no state for it"),
    ]:
        commit(page, arm, action, year)
        expect(page.get_by_role("alert")).to_contain_text(reason)
    commit(page, "road 1", "seal", "2030")
    expect(page.locator("#said")).to_contain_text("in 2030 is 30%")  # 0.8 * 0.2 + 0.2 * 0.7
    commit(page, "road 0", "rebuild", "2028")
    expect(page.locator("#said")).to_contain_text("Committed, in the scenario “Scenario 1”")

    promised = [["road  1", 3, "seal"], ["road  0", 1, "rebuild"]]
    assert saved(served) == before | {"Scenario 1": {"commitments": promised}}
    go(page, "What if")
    expect(page.get_by_label("money, 2030")).to_have_value("11")
    expect(page.locator("#commitments li")).to_have_count(2)
    go(page, "Today and downloads")
    assert pd.read_excel(downloaded(page, "Work list"))["action"].tolist() == ["rebuild", "wait"]

    upload(page, "wednesday.csv", "arm,state\nroad 0,good\n")
    expect(page.locator("#kept")).to_contain_text("'road 1', which today's file leaves out")
    expect(page.locator("#kept")).to_contain_text("commitment lapses for 'road 0'")


def test_a_large_upload_is_refused(page, tmp_path):
    (tmp_path / "large.csv").write_bytes(b"x" * 50_000_001)
    go(page, "Today and downloads")
    page.get_by_label("File", exact=True).set_input_files(tmp_path / "large.csv")
    page.get_by_role("button", name="Make the work list").click()
    expect(page.get_by_role("alert")).to_contain_text("larger than 50 MB")


def test_the_place_drafts_and_todays_file_survive_a_reload_a_restart_and_a_changed_model(
    browser, page, roads, tmp_path
):
    kept = names(page)
    choose(page, "Longer")
    page.get_by_label("money, 2027").fill("12")
    find(page, "north")
    with page.expect_response("**/programme?*"):
        page.get_by_role("button", name="Next").click()
    expect(page.get_by_role("button", name="Previous")).to_be_enabled()
    rows = page.locator("#rows").inner_text()

    def expect_the_same_place(page):
        expect(page.locator("#rows")).to_have_text(rows, use_inner_text=True)
        expect(page.get_by_role("searchbox")).to_have_value("north")
        expect(page.locator("#scenario option:checked")).to_have_text("Longer")
        expect(page.get_by_label("money, 2027")).to_have_value("12")

    page.reload()
    expect_the_same_place(page)
    folder = shutil.copytree(roads.with_name("roads.scenarios"), tmp_path / "roads.scenarios")
    (folder / "damaged.json").write_text('{"version": 1')
    write_roads(tmp_path / "roads", limit=61)
    with Served(tmp_path / "roads") as again, opened(browser, again) as page:
        assert names(page) == kept
        expect(page.locator("#said")).to_contain_text("damaged.json")
        expect(page.locator("#progress")).to_be_visible()  # the model's own is solved again
        expect(page.locator("#progress")).to_be_hidden()
        expect_the_same_place(page)
        stale = [each["stale"] for each in again.call("GET", "/api/model")[1]["scenarios"]]
        assert stale == [False] + [True] * (len(kept) - 1)
        go(page, "Today and downloads")
        expect(page.locator("#kept")).to_contain_text("“wednesday.csv”, for 2028")
        go(page, "What if")
        page.get_by_role("button", name="Replace “Longer”").click()
        expect(page.locator("#stale")).to_be_hidden()
        assert saved(again)["Longer"]["limits"] == {"money": [12, 50, 60, 60, 60, 30, 20]}
        workers = psutil.Process(again.process.pid).children()
    assert (folder / "damaged.json").exists()
    assert not psutil.wait_procs(workers, timeout=10)[1]


def test_scenarios_of_version_1_open_whole_and_are_not_stale(browser, tmp_path):
    """The archive holds a small model, and what the first release's app saved for it."""
    with zipfile.ZipFile(Path(__file__).with_name("scenarios-version-1.zip")) as archive:
        archive.extractall(tmp_path)
    for path in (files := [*tmp_path.glob("roads.scenarios/*.json")]):  # as an upgrade may do
        path.write_text(path.read_text().replace('"stamp": "', '"stamp": "other'))
    before = [path.read_bytes() for path in files]
    with Served(tmp_path / "roads") as served, opened(browser, served) as page:
        assert not any(each["stale"] for each in served.call("GET", "/api/model")[1]["scenarios"])
        choose(page, "Lean years")
        expect(page.locator("#figures")).to_contain_text("Gain over worst-first")
        go(page, "Compare")
        expect(page.locator("#compare")).to_contain_text("Lean years")
        go(page, "What if")
        expect(page.get_by_label("money, 2028")).to_have_value("5")
        expect(page.get_by_label("Conditions, target 2")).to_have_values(["good"])
        expect(page.locator("#commitments")).to_contain_text("Road 2: rebuild, 2028")
        find(page, "road 2")
        expect(page.locator("#rows")).to_contain_text("Road 22027rebuild100%")
        go(page, "Today and downloads")
        work = pd.read_excel(downloaded(page, "Work list"))
        assert sorted(work["state"]) == ["fair", "fair", "good", "good", "good", "poor"]
        assert "totals" in openpyxl.load_workbook(downloaded(page, "Programme"))
        assert "6 roads, 2027 to 2030" in downloaded(page, "Report").read_text("utf-8")
    assert [path.read_bytes() for path in files] == before


def test_a_target_among_hundreds_of_states_and_a_balance_can_be_entered(browser, tmp_path):
    ages = [f"age {n}" for n in range(250)]
    wear = np.eye(250)[np.minimum(np.arange(250) + 1, 249)]
    worth = -np.arange(250.0)
    actions = [wm.Action("wait", wear, worth), wm.Action("renew", "age 0", worth, {"money": 2})]
    pipes = wm.Arm("pipe", ages, actions, count=4, start="age 240")
    wm.Model([pipes], [wm.Budget("money", 2, carry_over=True)], 3).save(tmp_path / "pipes")
    with Served(tmp_path / "pipes") as served, opened(browser, served) as page:
        go(page, "What if")
        page.get_by_role("button", name="Add a target").click()
        page.get_by_label("Filter, target 1").fill("AGE24")
        page.get_by_role("button", name="Choose all that match").click()
        page.get_by_label("At most, target 1").fill("60")
        solved_as(page, "Young")
        assert saved(served)["Young"]["targets"][0]["states"] == [ages[24], *ages[240:]]

        go(page, "Today and downloads")
        page.get_by_label("Today is").select_option(index=1)
        upload(page, "a.csv", "arm,state\n" + "".join(f"pipe#{n},age 241\n" for n in (1, 2, 3, 4)))
        expect(page.locator("#kept")).to_contain_text("No balance was given for 'money'")
        assert not re.search("--|Python", page.locator("#kept").inner_text())
        page.get_by_label("Balance of money").fill("6")
        page.get_by_role("button", name="Make the work list").click()
        expect(page.locator("#said")).to_contain_text("3 × “renew”")


def kept_at_home(port):
    """Settings under which Firefox's own calls to its makers end at the test's server."""
    proxies = {f"network.proxy.{kind}": "127.0.0.1" for kind in ("http", "ssl")}
    proxies |= {f"{name}_port": port for name in proxies}
    return proxies | {
        "network.proxy.type": 1,
        "network.proxy.allow_bypass": False,
        "network.proxy.failover_direct": False,
        "network.dns.disabled": True,
        "dom.ipc.processPrelaunch.enabled": False,
    }


def test_the_main_path_in_firefox(served, tmp_path):
    """By Marionette, since Playwright drives only its own build of Firefox."""
    need(program := shutil.which("firefox-esr") or shutil.which("firefox"), "no Firefox")
    need(importlib.util.find_spec("marionette_driver"), "marionette-driver is not installed")
    from marionette_driver import Wait
    from marionette_driver.errors import StaleElementException
    from marionette_driver.marionette import Marionette

    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    log = str(tmp_path / "firefox.log")
    firefox = Marionette(
        bin=program, port=port, headless=True, gecko_log=log, prefs=kept_at_home(served.port)
    )

    def shown(selector, text=""):
        def first(_):
            found = firefox.find_elements("css selector", selector)
            return next((each for each in found if each.is_displayed() and text in each.text), None)

        return Wait(firefox, 120, 0.5, ignored_exceptions=StaleElementException).until(first)

    try:
        firefox.start_session()
        firefox.navigate(served.address)
        shown("#scenario", "As modelled")
        shown("[data-page=change]").click()
        for field, text in ("[aria-label='money, 2028']", "45"), ("#name", "In Firefox"):
            shown(field).clear()
            shown(field).send_keys(text)
        shown("#solve").click()
        shown("#charts .main-svg")
        assert saved(served)["In Firefox"]["limits"]["money"][1] == 45
        shown("[data-page=programme]").click()
        shown("#rows button").click()
        shown("#arm-reason", "For 2027 it gets")
        shown("#close").click()
        (tmp_path / "a.csv").write_text(
            "arm,state\n" + "".join(f"road {n},good\n" for n in range(150))
        )
        shown("[data-page=today]").click()
        shown("[name=file]").send_keys(str(tmp_path / "a.csv"))
        shown("#upload .main").click()
        shown("#said", "150 × “wait”")
    finally:
        firefox.cleanup()
