import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import openpyxl
import pytest

import wcmdp_model as wm
from helpers import workshop
from wcmdp_model.support.atomic import check_writable, unfinished

LOG = "arm,period,state,action\n" + "".join(
    f"a,{t},{'ud'[t % 3 == 2]},{('run', 'fix')[t % 3 == 2]}\n" for t in range(9)
)
DECIDE = "decide p.plan --states today.csv --out"
COMMANDS = {
    "plan plant --policy idle --out new.plan": "new.plan",
    f"{DECIDE} work.csv": "work.csv",
    f"{DECIDE} work.xlsx": "work.xlsx",
    "export plant --out new": "new/arms.csv",
    "export plant --out new.xlsx": "new.xlsx",
    "fit log.csv --out new": "new/thin.csv",
    "example buses": "buses.py",
}


@pytest.fixture
def run(wcmdp):
    """Runs a command among a model's files, and gives its error, or None."""
    model = workshop()
    model.save("plant")
    model.save("plant.xlsx")
    wm.plan(model, "idle").save("p.plan")
    rows = "".join(f"{arm},up\n" for arm in model.flat.arm_names())
    Path("today.csv").write_text("arm,state\n" + rows)
    Path("log.csv").write_text(LOG)

    def error(command):
        code, _, err = wcmdp(*command.split())
        return err if code else None

    return error


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(("command", "output"), COMMANDS.items())
def test_only_an_empty_file_or_its_own_output_is_replaced(run, command, output):
    output = Path(output)
    output.parent.mkdir(exist_ok=True)
    output.touch()
    assert run(command) is None
    assert run(command) is None
    output.write_text("mine")
    before = everything()
    assert "--force" in run(command)
    output.chmod(0o444)
    assert "read-only" in run(f"{command} --force")
    assert everything() == before
    output.chmod(0o644)
    assert run(f"{command} --force") is None
    assert output.read_bytes() != b"mine"


def test_a_report_replaces_a_report_but_no_other_page(run):
    Path("r.html").write_text("<!doctype html><p>mine")
    command = "report plant --horizon 2 --replications 2 --out r.html"
    assert "--force" in run(command)
    assert run(f"{command} --force") is None
    assert run(command) is None


def test_a_released_plan_is_a_plan(run):
    shutil.copyfile(Path(__file__).parents[1] / "planning/version-1.plan", "old.plan")
    assert run("plan plant --policy idle --out old.plan") is None


def test_models_are_not_taken_for_outputs(run):
    assert "--force" in run(f"{DECIDE} plant.xlsx")
    assert "--force" in run("fit log.csv --out plant")
    Path("plant/budgets.csv").write_text("budget,limit,per_arm\ncrew,7,\n")
    assert "--force" in run("export plant.xlsx --out plant")
    book = openpyxl.load_workbook("plant.xlsx")
    book.properties.lastModifiedBy = "a spreadsheet"
    book.save("plant.xlsx")
    assert "--force" in run("export plant --out plant.xlsx")


@pytest.mark.parametrize(
    "command",
    [
        "plan plant --out plant/arms.CSV",
        "plan plant --out plant/arms.csv",
        "report plant --out link",
        "export plant --out plant",
        "export plant.xlsx --out plant/../plant.xlsx",
        "fit plant/transitions.csv --out plant",
        f"{DECIDE} p.plan",
    ],
)
def test_an_input_is_never_replaced(run, command):
    Path("plant/arms.csv").rename("plant/arms.CSV")
    Path("link").symlink_to("plant/budgets.csv")
    assert "is an input" in run(f"{command} --force")


@pytest.mark.parametrize(
    "command", ["plan none", "report none", "export none", "fit none", "paper"]
)
def test_the_output_is_checked_before_the_work(run, command):
    before = everything()
    assert "log.csv is a file, not a folder" in run(f"{command} --out log.csv/out")
    assert "name too long" in run(f"{command} --out new/{'x' * 300}")
    assert everything() == before


@pytest.mark.parametrize("command", ["export plant --out a/b", "fit log.csv --out a/b"])
@pytest.mark.parametrize("again", [False, True])
def test_a_failure_midway_changes_nothing(run, monkeypatch, command, again):
    def replace(draft, target, real=Path.replace):
        if draft.suffix == ".part" and target.name == "arms.csv":
            raise PermissionError(13, "It is open in another program")
        real(draft, target)

    if again:
        run(command)
        Path("a/b/transitions.csv").write_text("earlier")
    before = everything()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        assert "open in another program" in run(f"{command} --force")
    assert everything() == before


def test_a_refit_replaces_a_fit_with_weights_but_not_an_edited_table(run):
    Path("log.csv").write_text(LOG.replace("\n", ",3\n").replace("action,3", "action,length"))
    command = "fit log.csv --cost-weight length --out new"
    assert run(command) is None
    assert run(command) is None
    for table, row in ("transitions", "all,u,fix,u,1"), ("arms", "b,all,u,3"):
        with Path(f"new/{table}.csv").open("a") as file:
            file.write(f"{row}\n")
        assert f"{table}.csv already exists, and does not look like an unedited" in run(command)
        assert row in Path(f"new/{table}.csv").read_text()
        assert run(f"{command} --force") is None


def test_a_fit_without_checksums_is_replaced_and_a_copy_is_kept(run):
    run("fit log.csv --out new")
    Path("new/checksums.txt").unlink()
    with Path("new/transitions.csv").open("a") as file:
        file.write("all,u,fix,u,1\n")
    assert run("fit log.csv --out new") is None
    assert "all,u,fix,u,1" in Path("new/transitions.csv.bak").read_text()


@pytest.mark.parametrize("renames", [1, 2, 3])
def test_a_refit_that_is_killed_does_not_load_and_the_next_one_tidies_up(run, renames):
    run("fit log.csv --out new")
    before = sorted(Path("new").iterdir())
    dying = (
        "import itertools, os, wcmdp_model as wm\n"
        "count, replace = itertools.count(), os.replace\n"
        f"os.replace = lambda *a: os._exit(9) if next(count) == {renames} else replace(*a)\n"
        "wm.fit('log.csv', prior=1).save('new', overwrite=True)"
    )
    assert subprocess.run([sys.executable, "-c", dying], check=False).returncode == 9
    with pytest.raises(wm.ModelError, match="cut short"):
        wm.load("new")
    assert run("fit log.csv --out new") is None
    assert sorted(Path("new").iterdir()) == before
    assert not unfinished(Path("new"))


@pytest.mark.parametrize("output", ["f.csv", "f.xlsx"])
def test_a_forecast_replaces_its_own_file_whatever_the_labels(run, output):
    arm = wm.Arm("m", ["a;=b", " c\x01"], [wm.Action("stay", lambda state: state)])
    wm.Model([arm], horizon=2).save("odd")
    assert run(f"forecast odd --replications 2 --out {output}") is None
    assert run(f"forecast odd --replications 2 --out {output}") is None


def test_a_file_that_is_open_in_a_spreadsheet_is_explained(run, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", locked)
    assert "open in a spreadsheet or another program, close it" in run(f"{DECIDE} work.csv")


def test_a_drive_that_is_not_there_is_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", lambda _: False)
        with pytest.raises(wm.WcmdpError, match="there is no drive"):
            check_writable(Path("/plans/p.plan"))


def test_a_star_is_not_taken_for_file_names_on_windows(wcmdp, monkeypatch):
    given = {}
    monkeypatch.setattr("wcmdp_model.cli.app", lambda **options: sys.exit(given.update(options)))
    wcmdp("list")
    assert given["windows_expand_args"] is False


def test_the_version_is_that_of_the_installed_release(wcmdp):
    assert wcmdp("--version")[:2] == (0, f"wcmdp-model {metadata.version('wcmdp-model')}\n")
