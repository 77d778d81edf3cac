"""The addresses that the page calls, and the guards that keep them to the app's own user.

Slow work goes to the worker, and the page polls for it.
"""

import hmac
import importlib.util
import math
import shutil
from pathlib import Path
from typing import Any

import flask
from flask import abort, request
from werkzeug.exceptions import HTTPException

import wcmdp_model as wm

from . import jobs, programme
from .changes import choices, is_commitment, is_well_formed
from .comparison import comparison
from .office import Office
from .scenarios import BASE, Record, Scenarios
from .worker import BusyError, Status, Worker

_HERE = Path(__file__).parent
_TYPES = {".js": "text/javascript", ".css": "text/css"}  # Windows may say that they are plain text
_UPLOADS = ".csv", ".tsv", ".txt", ".xlsx"
_LONGEST_NAME, _LARGEST_ROW, _LAST_STEP = 80, 2**62, 10**5
_MALFORMED = "That is not in the form that the page sends. Reload it."

MOST_BYTES = 50_000_000  # in an upload
HEADER = "X-Token"  # not a cookie, which other ports of this machine would be sent too
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HOLD_NO_DATA = "asset", "plotly"


def create_app(office: Office, token: str) -> flask.Flask:
    app = flask.Flask(__name__, static_folder=None)
    guard(app, token)
    _add_errors(app)
    _add_page(app)
    _add_jobs(app, office.worker)
    for add in _add_scenarios, _add_programme, _add_desk, _add_today, _add_files:
        add(app, office)
    return app


def _add_errors(app: flask.Flask) -> None:
    @app.errorhandler(HTTPException)
    def refused(error: HTTPException) -> Any:
        large = f"The file is larger than {MOST_BYTES // 10**6} MB. Remove some columns."
        return {"error": large if error.code == 413 else error.description}, error.code

    @app.errorhandler(wm.WcmdpError)
    def wrong(error: wm.WcmdpError) -> Any:
        return {"error": str(error)}, 400

    @app.errorhandler(OSError)
    def unsaved(error: OSError) -> Any:
        return {"error": f"The folder of scenarios cannot be used: {error.strerror}."}, 500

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


def _add_scenarios(app: flask.Flask, office: Office) -> None:
    scenarios = office.scenarios
    about = choices(office.model) | {"title": office.title, "base": BASE}

    @app.get("/api/model")
    def model() -> Any:
        kept, unread = scenarios.all()
        for scenario in kept:
            scenario["draft"] = office.desk.draft(scenario["key"])
            for part in scenario["summary"].keys() & {"warnings", "notes"}:
                scenario["summary"][part] = [*map(office.worded, scenario["summary"][part])]
        in_hand = {"place": office.desk.place(), "today": office.desk.today()}
        return (
            about | in_hand | {"scenarios": kept, "unread": unread, "free": scenarios.free_name()}
        )

    @app.get("/api/comparison")
    def compared() -> Any:
        return comparison(office.model, scenarios, request.args.getlist("key"))

    @app.post("/api/scenarios")
    def solve() -> Any:
        given = _body()
        name, changes, source = given.get("name"), given.get("changes", {}), given.get("source")
        if not (isinstance(name, str) and 0 < len(name := name.strip()) <= _LONGEST_NAME):
            abort(400, f"Give the scenario a name of at most {_LONGEST_NAME} characters.")
        if not is_well_formed(changes):
            abort(400, _MALFORMED)
        if changes and name == BASE:
            abort(400, f"“{BASE}” is the model without changes. Give these another name.")
        if name != BASE and scenarios.has(name) and given.get("replace") is not True:
            abort(409, f"There is already a scenario “{name}”. Give this one another name.")
        office.solve(name, changes, source if str(source).isalnum() else None)
        return {}, 202

    @app.post("/api/scenarios/<key>/commitments")
    def commit(key: str) -> Any:
        commitment: Any = _body().get("commitment")
        if not (is_commitment(commitment) and 0 <= commitment[1] <= _LAST_STEP):
            abort(400, _MALFORMED)
        return {"warning": office.commit(_scenario(scenarios, key), commitment)}, 202

    @app.delete("/api/scenarios/<key>")
    def delete(key: str) -> Any:
        office.delete(_scenario(scenarios, key))
        return {}


def _add_programme(app: flask.Flask, office: Office) -> None:
    @app.get("/api/scenarios/<key>/programme")
    def rows(key: str) -> Any:
        results, search = _results(office.scenarios, key), request.args.get("search", "").strip()
        return programme.page(results, search, _whole("step"), _whole("start") or 0)

    @app.get(f"/api/scenarios/<key>/arms/<int(max={_LARGEST_ROW}):number>")
    def arm(key: str, number: int) -> Any:
        found = programme.arm(_results(office.scenarios, key), number) or abort(404)
        known = office.known(found["name"])
        return found | {"today": known and known._asdict()}


def _add_desk(app: flask.Flask, office: Office) -> None:
    @app.put("/api/place")
    def keep_place() -> Any:
        office.desk.keep_place(_body(), _whole("sent"))
        return {}

    @app.route("/api/scenarios/<key>/draft", methods=["PUT", "DELETE"])
    def keep_draft(key: str) -> Any:
        _scenario(office.scenarios, key)
        draft = _body() if request.method == "PUT" else None
        if draft is not None and not is_well_formed(draft.get("changes")):
            abort(400, _MALFORMED)
        office.desk.keep_draft(key, draft, _whole("sent"))
        return {}


def _add_today(app: flask.Flask, office: Office) -> None:
    desk = office.desk

    @app.post("/api/scenarios/<key>/today")
    def upload(key: str) -> Any:
        """Without a file, the one that is kept is read again, with the form's options."""
        results, file, kept = (
            _results(office.scenarios, key),
            request.files.get("file"),
            desk.today(),
        )
        name = (file.filename if file else kept and kept["name"]) or ""
        if Path(name).suffix.lower() not in _UPLOADS:
            abort(400, f"Choose a table, whose name ends in one of {', '.join(_UPLOADS)}.")
        office.require_idle()
        today = desk.new_today(name, _upload_options(office.model))
        if file:
            file.save(desk.upload(today))
        elif kept:
            shutil.copyfile(desk.upload(kept), desk.upload(today))
        office.decide(results, today)
        return {}, 202

    @app.get("/api/scenarios/<key>/today")
    def outcome(key: str) -> Any:
        return {"today": desk.today(), "list": office.work_list(_results(office.scenarios, key))}

    @app.delete("/api/today")
    def forget() -> Any:
        office.forget_today()
        return {}


def _upload_options(model: wm.Model) -> Record:
    """The form's fields, as arguments of `wm.decide`."""
    form, texts = request.form, ("arm", "state", "signal", "decimal", "encoding")
    options: Record = {"step": _whole("step"), "partial": "partial" in form}
    options |= {name: form[name] for name in texts if form.get(name)}
    balances = {
        each.name: form.get(f"balance {k}", type=float) for k, each in enumerate(model.budgets)
    }
    if limits := {name: balance for name, balance in balances.items() if balance is not None}:
        if not all(0 <= balance < math.inf for balance in limits.values()):
            abort(400, "A balance must be a number, and not below 0.")
        options["limits"] = limits
    return options


def _add_files(app: flask.Flask, office: Office) -> None:
    file_address = f"/api/scenarios/<key>/files/<any({', '.join(jobs.FILES)}):kind>"
    scenarios = office.scenarios

    def worded(status: Status) -> Status:
        return status | {"error": office.worded(status.get("error", ""))}

    @app.post(file_address)
    def write(key: str, kind: str) -> Any:
        results = _results(scenarios, key)
        if kind == "work" and (today := office.desk.today()):
            if office.work_list(results):
                return {"state": "done"}
            office.decide(results, today)
            return {}, 202
        if (results / jobs.FILES[kind]).exists():
            return {"state": "done"}
        report = office.report_options(_scenario(scenarios, key))
        office.worker.submit(jobs.write, (results, kind, report), worded)
        return {}, 202

    @app.get(file_address)
    def download(key: str, kind: str) -> Any:
        folder = _results(scenarios, key).resolve()
        if kind == "work" and (today := office.desk.today()):
            folder /= today["folder"]
        return flask.send_from_directory(folder, jobs.FILES[kind], as_attachment=True)


def _body() -> Record:
    given = request.get_json()
    return given if isinstance(given, dict) else abort(400, _MALFORMED)


def _scenario(scenarios: Scenarios, key: str) -> dict[str, Any]:
    found = scenarios.get(key) if key.isalnum() else None
    return found or abort(404, "There is no such scenario. Reload the page.")


def _results(scenarios: Scenarios, key: str) -> Path:
    folder = scenarios.results(_scenario(scenarios, key))
    return folder if folder.is_dir() else abort(404, "Its results are missing. Solve it again.")


def _whole(name: str) -> int | None:
    number = request.values.get(name, type=int)
    return number if number is None else min(max(number, -1), _LARGEST_ROW)


def guard(app: flask.Flask, token: str) -> None:
    app.config.update(MAX_CONTENT_LENGTH=MOST_BYTES, TRUSTED_HOSTS=["127.0.0.1", "localhost"])

    @app.before_request
    def require_token() -> None:
        request = flask.request
        if request.routing_exception or request.endpoint in _HOLD_NO_DATA:
            return
        given = (
            request.args.get("token") if request.endpoint == "page" else request.headers.get(HEADER)
        )
        if not hmac.compare_digest((given or "").encode(), token.encode()):
            flask.abort(403, "Open the address that `wcmdp app` printed, with its token.")

    @app.after_request
    def restrict(response: flask.Response) -> flask.Response:
        response.headers["Content-Security-Policy"] = _POLICY
        response.headers["Referrer-Policy"] = "no-referrer"
        response.headers["X-Content-Type-Options"] = "nosniff"
        if flask.request.endpoint not in _HOLD_NO_DATA:
            response.headers["Cache-Control"] = "no-store"
        return response
