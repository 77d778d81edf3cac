"""What each of the user's commands does to the scenarios and the desk.

Slow work goes to the worker, and its result is kept only if the job succeeds.
"""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import wcmdp_model as wm

from . import jobs, programme
from .changes import Changes, Known, check_commitment, with_commitment
from .comparison import differences
from .desk import Desk
from .scenarios import BASE, Record, Scenarios, key_of, read_record, write_record
from .wording import in_page_terms
from .worker import BusyError, Status, Worker

_OUTCOME = "outcome.json"  # beside a work list: its counts and warnings
_UNLISTED = f"To list its changes here, solve “{BASE}” and then this scenario again."


class Office:
    def __init__(
        self, model: wm.Model, title: str, scenarios: Scenarios, desk: Desk, worker: Worker
    ) -> None:
        self.model, self.title = model, title
        self.scenarios, self.desk, self.worker = scenarios, desk, worker

    def worded(self, message: str) -> str:
        """A message of the library, as the page shows it."""
        return in_page_terms(message, self.model.words or wm.Words())

    def solve(self, name: str, changes: Changes, source: str | None) -> None:
        """The draft under the scenario `source` is done with, unless it was edited meanwhile."""

        def drop_draft(_: str) -> None:
            if source and (draft := self.desk.draft(source)) and draft["changes"] == changes:
                self.desk.keep_draft(source, None)

        self._solve(name, changes, drop_draft)

    def commit(self, scenario: Record, commitment: list[Any]) -> str:
        """Solve the saved scenario with one more commitment. Returns any warning about it.

        The model's own scenario stays as it is, and a new one is made. A draft goes along.
        """
        saved, source = scenario["changes"], scenario["key"]
        warning = check_commitment(self.model, saved, commitment, self.known(commitment[0]))
        name = self.scenarios.free_name() if scenario["name"] == BASE else scenario["name"]

        def carry_draft(key: str) -> None:
            if draft := self.desk.draft(source):
                changes = with_commitment(draft["changes"], commitment)
                self.desk.keep_draft(key, draft | {"changes": changes})
                if key != source:
                    self.desk.keep_draft(source, None)

        self._solve(name, with_commitment(saved, commitment), carry_draft)
        return warning

    def delete(self, scenario: Record) -> None:
        self.require_idle()
        self.scenarios.delete(scenario)
        self.desk.keep_draft(scenario["key"], None)

    def known(self, arm: str) -> Known | None:
        """What today's file says of an arm, or None if there is no file."""
        if not (today := self.desk.today()):
            return None
        state = programme.state_today(self.desk.upload(today), arm)
        options = today["options"]
        return Known(options.get("step") or 0, state, options.get("signal"))

    def decide(self, results: Path, today: Record) -> None:
        """Make the work list for `today`, which becomes today's file if that succeeds."""
        upload, out = self.desk.upload(today), results / today["folder"]
        is_new = today != self.desk.today()

        def named(text: str) -> str:
            text = self.worded(text.replace(str(upload), upload.name))
            return text.replace(upload.name, today["name"])

        def finish(status: Status) -> Status:
            if status["state"] != "done":
                for folder in [out, upload.parent] if is_new else [out]:
                    shutil.rmtree(folder, ignore_errors=True)
                return status | {"error": named(status.get("error", ""))}
            outcome = status["result"] | {"warnings": [*map(named, status["warnings"])]}
            write_record(out / _OUTCOME, outcome)
            self.desk.keep_today(today)
            self._drop_work_lists(but=today["folder"])
            return {"state": "done"}

        self.worker.submit(jobs.decide, (results, upload, today["options"], out), finish)

    def work_list(self, results: Path) -> Record | None:
        """The counts and warnings of a scenario's list for today's file, if it has been made."""
        today = self.desk.today()
        return today and read_record(results / today["folder"] / _OUTCOME)

    def report_options(self, scenario: Record) -> dict[str, Any]:
        """The keywords with which `wm.write_report` gives the figures that the page shows."""
        summary, base = scenario["summary"], self.scenarios.get(key_of(BASE))
        if base and not base["stale"] and "settings" in base["summary"] and "settings" in summary:
            changes = differences(self.model, base["summary"]["settings"], summary["settings"])
        else:
            changes = [_UNLISTED] if scenario["changes"] else []
        title = f"{self.title}: {scenario['name']}"
        same_runs = {"policy": summary["policy"], "runs": summary["runs"]}
        return {"title": title, "changes": changes, **same_runs}

    def forget_today(self) -> None:
        self.require_idle()
        self.desk.keep_today(None)
        self._drop_work_lists(but=None)

    def require_idle(self) -> None:
        if self.worker.status(None)["state"] == "running":
            raise BusyError

    def _solve(self, name: str, changes: Changes, then: Callable[[str], None]) -> None:
        """`then` is given the key of the scenario, once it is saved."""
        self.require_idle()
        results = self.scenarios.new_results()

        def finish(status: Status) -> Status:
            if status["state"] != "done":
                shutil.rmtree(results, ignore_errors=True)
                return status | {"error": self.worded(status.get("error", ""))}
            summary = status["result"]
            summary["warnings"] = list(dict.fromkeys(status["warnings"] + summary["warnings"]))
            then(key := self.scenarios.keep(name, changes, summary, results))
            return {"state": "done", "key": key}

        self.worker.submit(jobs.solve, (changes, results), finish)

    def _drop_work_lists(self, but: str | None) -> None:
        for scenario in self.scenarios.all()[0]:
            for folder in self.scenarios.results(scenario).glob("today-*"):
                if folder.name != but:
                    shutil.rmtree(folder, ignore_errors=True)
