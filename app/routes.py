"""The addresses that the page calls. Slow work goes to the worker, and the page polls for it."""

import importlib.util
import shutil
import tempfile
from pathlib import Path
from typing import Any

import flask
from flask import abort, request
from werkzeug.exceptions import HTTPException

import wcmdp_model as wm

from . import jobs, programme
from .changes import checked, choices
from .guards import MOST_BYTES, guard
from .scenarios import Scenarios
from .worker import BusyError, Status, Worker

BASE = "As modelled"  # the scenario with no changes
_HERE = Path(__file__).parent
_TYPES = {".js": "text/javascript", ".css": "text/css"}  # Windows may say that they are plain text
_UPLOADS = ".csv", ".tsv", ".txt", ".xlsx"
_LONGEST_NAME, _LARGEST_ROW = 80, 2**62


def create_app(
    model: wm.Model, title: str, scenarios: Scenarios, worker: Worker, token: str
) -> flask.Flask:
    app = flask.Flask(__name__, static_folder=None)
    guard(app, token)
    _add_errors(app)
    _add_page(app)
    _add_jobs(app, worker)
    _add_scenarios(app, choices(model) | {"title": title, "base": BASE}, scenarios, worker)
    _add_files(app, title, scenarios, worker)
    return app


def _add_errors(app: flask.Flask) -> None:
    @app.errorhandler(HTTPException)
    def refused(error: HTTPException) -> Any:
        large = f"The file is larger than {MOST_BYTES // 10**6} MB. Use `wcmdp decide` for it."
        return {"error": large if error.code == 413 else error.description}, error.code

    @app.errorhandler(wm.WcmdpError)
    def wrong(error: wm.WcmdpError) -> Any:
        return {"error": str(error)}, 400

    @app.errorhandler(BusyError)
    def busy(_: BusyError) -> Any:
        return {"error": "Other work is under way. Wait for it, or cancel it."}, 409


def _add_page(app: flask.Flask) -> None:
    plotly: Any = importlib.util.find_spec("plotly")

    @app.get("/")
    def page() -> Any:
        return flask.send_file(_HERE / "index.html", "text/html")

    @app.get("/assets/<name>")
    def asset(name: str) -> Any:
        return flask.send_from_directory(
            _HERE, name, mimetype=_TYPES.get(Path(name).suffix) or abort(404)
        )

    @app.get("/plotly.js", endpoint="plotly")
    def charts() -> Any:
        path = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
        return flask.send_file(path, _TYPES[".js"])


def _add_jobs(app: flask.Flask, worker: Worker) -> None:
    @app.get("/api/job")
    def status() -> Any:
        return worker.status(request.args.get("stage"))

    @app.delete("/api/job")
    def cancel() -> Any:
        worker.cancel()
        return {}


def _add_scenarios(
    app: flask.Flask, about: dict[str, Any], scenarios: Scenarios, worker: Worker
) -> None:
    @app.get("/api/model")
    def model() -> Any:
        kept, unread = scenarios.all()
        return about | {"scenarios": kept, "unread": unread}

    @app.post("/api/scenarios")
    def solve() -> Any:
        given = request.get_json()
        name = given.get("name") if isinstance(given, dict) else None
        if not (isinstance(name, str) and 0 < len(name := name.strip()) <= _LONGEST_NAME):
            abort(400, f"Give the scenario a name of at most {_LONGEST_NAME} characters.")
        if (changes := checked(given.get("changes", {}))) and name == BASE:
            abort(400, f"'{BASE}' is the model without changes. Give these another name.")
        _require_idle(worker)
        results = scenarios.new_results()

        def finish(status: Status) -> Status:
            if status["state"] != "done":
                shutil.rmtree(results, ignore_errors=True)
                return status
            summary = status["result"]
            summary["warnings"] = list(dict.fromkeys(status["warnings"] + summary["warnings"]))
            return {"state": "done", "key": scenarios.keep(name, changes, summary, results)}

        worker.submit(jobs.solve, (changes, results), finish)
        return {}, 202

    @app.delete("/api/scenarios/<key>")
    def delete(key: str) -> Any:
        _require_idle(worker)
        scenarios.delete(_scenario(scenarios, key))
        return {}

    @app.get("/api/scenarios/<key>/programme")
    def rows(key: str) -> Any:
        search = request.args.get("search", "").strip()
        return programme.page(
            _results(scenarios, key), search, _whole("step"), _whole("start") or 0
        )

    @app.get(f"/api/scenarios/<key>/arms/<int(max={_LARGEST_ROW}):number>")
    def arm(key: str, number: int) -> Any:
        return programme.arm(_results(scenarios, key), number) or abort(404)


def _add_files(app: flask.Flask, title: str, scenarios: Scenarios, worker: Worker) -> None:
    file_address = f"/api/scenarios/<key>/files/<any({', '.join(jobs.FILES)}):kind>"

    @app.post("/api/scenarios/<key>/today")
    def upload(key: str) -> Any:
        results, file, form = _results(scenarios, key), request.files.get("file"), request.form
        if not (file and file.filename and Path(file.filename).suffix.lower() in _UPLOADS):
            abort(400, f"Choose a table, whose name ends in one of {', '.join(_UPLOADS)}.")
        options: dict[str, Any] = {"step": _whole("step"), "partial": "partial" in form}
        options |= {name: form[name] for name in ("arm", "state", "signal") if form.get(name)}
        _require_idle(worker)
        shown, folder = file.filename, Path(tempfile.mkdtemp())
        file.save(path := folder / f"today{Path(shown).suffix.lower()}")

        def named(text: str) -> str:
            return text.replace(str(path), path.name).replace(path.name, shown)

        def finish(status: Status) -> Status:
            shutil.rmtree(folder, ignore_errors=True)
            status["warnings"] = list(map(named, status.get("warnings", ())))
            return status | {"error": named(status.get("error", ""))}

        worker.submit(jobs.decide, (results, path, options), finish)
        return {}, 202

    @app.post(file_address)
    def write(key: str, kind: str) -> Any:
        if ((results := _results(scenarios, key)) / jobs.FILES[kind]).exists():
            return {"state": "done"}
        scenario = _scenario(scenarios, key)
        arguments = results, kind, f"{title}: {scenario['name']}", scenario["summary"]["runs"]
        worker.submit(jobs.write, arguments, lambda status: status)
        return {}, 202

    @app.get(file_address)
    def download(key: str, kind: str) -> Any:
        folder = _results(scenarios, key).resolve()
        return flask.send_from_directory(folder, jobs.FILES[kind], as_attachment=True)


def _require_idle(worker: Worker) -> None:
    if worker.status(None)["state"] == "running":
        raise BusyError


def _scenario(scenarios: Scenarios, key: str) -> dict[str, Any]:
    found = scenarios.get(key) if key.isalnum() else None
    return found or abort(404, "There is no such scenario. Reload the page.")


def _results(scenarios: Scenarios, key: str) -> Path:
    folder = scenarios.results(_scenario(scenarios, key))
    return folder if folder.is_dir() else abort(404, "Its results are missing. Solve it again.")


def _whole(name: str) -> int | None:
    number = request.values.get(name, type=int)
    return number if number is None else min(max(number, -1), _LARGEST_ROW)
