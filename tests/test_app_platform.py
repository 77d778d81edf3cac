"""The app among other programs, files and users."""

import operator
import os
import signal
import socket
import subprocess
import sys
import threading
import types

import pytest

import wcmdp_model as wm
from helpers import workshop
from wcmdp_app import server, worker
from wcmdp_app.scenarios import Identity, Scenarios


def sleeper():
    """A process that ends when its input is closed."""
    return subprocess.Popen([sys.executable, "-I", "-c", "open(0).read()"], stdin=subprocess.PIPE)


def test_it_serves_while_a_text_browser_is_open(tmp_path, monkeypatch):
    serving, seen = threading.Event(), []
    closed = threading.Event()

    def browse(_):
        seen.append(serving.wait(5))
        closed.set()

    def create_server(_, sockets, **__):
        sockets[0].close()
        return types.SimpleNamespace(effective_port=0, run=lambda: (serving.set(), closed.wait(5)))

    monkeypatch.setattr(server.webbrowser, "open", browse)
    monkeypatch.setattr(server.waitress, "create_server", create_server)
    monkeypatch.setattr(server, "Worker", lambda _: types.SimpleNamespace(stop=lambda: None))
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    server.serve(workshop(), workshop, "shop", "stamp", operator.eq, tmp_path, 0, browser=True)
    assert seen == [True]


def test_a_busy_port_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as busy, pytest.raises(wm.SettingError) as refusal:
        server._listener(busy.getsockname()[1])
    assert "--port 0" in str(refusal.value)


def test_the_worker_starts_beside_a_users_signal_py(tmp_path, monkeypatch):
    (tmp_path / "signal.py").write_text("raise SystemExit(1)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [entry for entry in sys.path if entry])
    started, ended = worker.Worker(list), threading.Event()
    outcomes = []
    try:
        started.submit(iter, (), lambda status: (outcomes.append(status), ended.set(), status)[-1])
        assert ended.wait(60)
    finally:
        started.stop()
    assert outcomes[0]["state"] == "done"
    assert "PYTHONSAFEPATH" not in os.environ

    # Its id may now be another process's.
    started._process = types.SimpleNamespace(pid=(other := sleeper()).pid, join=lambda: None)
    started.stop()
    with other, pytest.raises(subprocess.TimeoutExpired):
        other.wait(0.05)


def test_results_are_as_open_as_their_folder(tmp_path):
    folder = tmp_path / "scenarios"
    scenarios = Scenarios(folder, workshop(), Identity("stamp", operator.eq))
    assert scenarios.new_results().stat().st_mode == folder.stat().st_mode
