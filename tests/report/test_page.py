import shutil

import pytest
from playwright.sync_api import sync_playwright

import wcmdp_model as wm
from helpers import machine, need, workshop

HOSTILE = "<img src=x onerror=alert(1)>$\\frac{$"


def test_a_what_if_sweep_follows_the_closed_form():
    sweep = wm.what_if(workshop(100, 8).solve(), "crew", steps=200)
    table = sweep.to_frame()
    assert table["limit"].tolist() == [4, 6, 8, 10, 12, 16]
    assert table["bound"].tolist() == pytest.approx(table["limit"] / 20)
    assert table["mean"][:4].tolist() == pytest.approx(table["bound"][:4], abs=0.02)
    assert sweep.plot().axes[0].get_xlabel() == "limit of crew"


def test_the_page_in_a_browser(tmp_path):
    need(shutil.which("chromium"), "chromium is not installed")
    fix = wm.Action("fix", "up", cost={HOSTILE: 1})
    arms = [
        wm.Arm(name, ["up", "down"], [machine(reward=[worth, 0]).actions[0], fix], count=10)
        for name, worth in [(HOSTILE, 0.01), *((f"kind {n}", 1 + n) for n in range(30))]
    ]
    solution = wm.Model(arms, [wm.Budget(HOSTILE, 30)]).solve()
    wm.write_report(solution, tmp_path / "report.html", title=HOSTILE, steps=100)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, surprises = browser.new_page(viewport={"width": 400, "height": 800}), []
        page.on("dialog", surprises.append)
        page.on("console", surprises.append)
        page.on("request", lambda r: r.url.endswith("report.html") or surprises.append(r.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert not surprises
        assert page.inner_text("h1") == HOSTILE
        assert float(page.inner_text("#bound")) == pytest.approx(solution.bound, rel=1e-3)
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 3
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        assert "All 31 types together" in page.inner_text("body")
        assert f"{HOSTILE}\t10 of 10" in page.inner_text("body")
        browser.close()
