"""The app's guards, without a browser."""

import sys

import psutil
import pytest

from helpers import workshop
from serving import Served


@pytest.fixture
def served(tmp_path):
    workshop().save(tmp_path / "roads")
    with Served(tmp_path / "roads") as server:
        yield server


def test_the_guards(served):
    listening = psutil.Process(served.process.pid).net_connections()
    assert {own.laddr.ip for own in listening if own.status == "LISTEN"} == {"127.0.0.1"}
    assert served.call("GET", "/api/model")[0] == 200
    for token in "", "é", served.token[:-1]:
        assert served.call("GET", "/api/model", **{"X-Token": token})[0] == 403
        assert served.call("DELETE", "/api/job", **{"X-Token": token})[0] == 403
    assert served.call("GET", "/")[0] == 403
    for path in "/api/model", f"/?token={served.token}", "/assets/page.js":
        assert served.call("GET", path, Host="elsewhere.example")[0] == 400
    assert served.call("GET", "/assets/server.py")[0] == 404
    assert served.call("GET", "/api/scenarios/..%2Froads/programme")[0] == 404
    for body in [1], {"name": ""}, {"name": "x", "changes": {"arms": []}}:
        assert served.call("POST", "/api/scenarios", body)[0] == 400


def test_without_the_extra_the_command_says_what_to_install(wcmdp, monkeypatch):
    monkeypatch.delitem(sys.modules, "wcmdp_app.server", raising=False)
    monkeypatch.setitem(sys.modules, "waitress", None)
    code, _, error = wcmdp("app", "model.py")
    assert code != 0
    assert 'pip install "wcmdp-model[app]"' in " ".join(error.split())
