"""Starts the app on this machine's loopback address."""

import importlib.util
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path

import waitress

import wcmdp_model as wm

from .desk import Desk
from .office import Office
from .routes import MOST_BYTES, create_app
from .scenarios import Identity, Scenarios
from .worker import Worker

if importlib.util.find_spec("plotly") is None:
    raise ModuleNotFoundError(name="plotly")

_LOOPBACK = "127.0.0.1"


def serve(
    model: wm.Model,
    load: Callable[[], wm.Model],
    title: str,
    stamp: str,
    alike: Callable[[wm.Model, wm.Model], bool],
    folder: Path,
    port: int,
    browser: bool,
) -> None:
    """Serve until interrupted. The worker's process calls `load` for its own copy of `model`."""
    scenarios = Scenarios(folder, model, Identity(stamp, alike))
    token = secrets.token_urlsafe(24)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    worker = Worker(load)
    try:
        app = create_app(Office(model, title, scenarios, Desk(folder / "desk"), worker), token)
        server = waitress.create_server(
            app, sockets=[_listener(port)], threads=8, max_request_body_size=2 * MOST_BYTES
        )
        address = f"http://{_LOOPBACK}:{server.effective_port}/?token={token}"
        print(f"Open {address}", flush=True)
        print(f"Scenarios are kept in {folder}. Press Ctrl+C to stop.", flush=True)
        if browser:  # A text browser returns only when it is closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.run()
    finally:
        worker.stop()


def _listener(port: int) -> socket.socket:
    """Waitress would bind with SO_REUSEADDR, with which Windows shares a port that is in use."""
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise wm.SettingError(
            f"Port {port} cannot be used: {error.strerror}. Give --port 0 for any free one."
        ) from None
