"""The app's page, its report and its workbook show the same figures."""

import html
import io

import openpyxl
import pytest

import wcmdp_model as wm
from helpers import machine
from serving import Served


def test_the_page_the_report_and_the_workbook_agree(tmp_path):
    """So many pumps leave `tuned` nothing to train for, which keeps this quick."""
    words = wm.Words("pump", "year", 2027, units={"crew": "days"})
    model = wm.Model([machine(count=3000)], [wm.Budget("crew", 300)], 3, words=words)
    model.save(tmp_path / "pumps")
    with Served(tmp_path / "pumps") as served:
        served.solve("As modelled")
        key = served.solve("Lean", limits={"crew": [100]})["key"]
        scenarios = served.call("GET", "/api/model")[1]["scenarios"]
        [summary] = [scenario["summary"] for scenario in scenarios if scenario["key"] == key]
        files = {}
        for kind in "report", "programme":
            address = f"/api/scenarios/{key}/files/{kind}"
            assert served.run(address)["state"] == "done"
            files[kind] = served.call("GET", address)[1]

    report = html.unescape(files["report"].decode())
    assert summary["covers"] in report  # which names the policy, the runs and the seed
    spending, _, *gains = summary["figures"]
    for figure in spending, *gains:
        assert (
            f"{figure['name']}<strong>{figure['value']}</strong><span>{figure['range']}" in report
        )
    assert "<li>Limit of crew, 2027 to 2029: 100 days in place of 300 days</li>" in report
    *_, total = openpyxl.load_workbook(io.BytesIO(files["programme"]))["by step"].values
    assert total[-1] == pytest.approx(sum(summary["spending"][0]["mean"]))
    assert total[-1] > 0
