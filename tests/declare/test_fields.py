"""Every field of a model survives every copy and every format."""

import copy
import pickle

import attrs
import pytest

import wcmdp_model as wm
from patients import Patients

PUMP = wm.Arm(
    "pump",
    ["good", "failed"],
    [
        wm.Action("run", [[0.9, 0.1], [0, 1]], [1, 0]),
        wm.Action("fix", "good", cost={"crew": 1}),
    ],
    count=10,
)


def oil(use):
    """Written out, as a model holds it."""
    rule = wm.SideConstraint("oil", lambda _, state, action: use if action == "run" else 1, 2)
    return wm.Model([PUMP], [wm.Budget("crew", 1)], side_constraints=[rule]).side_constraints[0]


FIELDS = {
    "budgets": (wm.Budget("crew", [2, 3], carry_over=True),),
    "horizon": 4,
    "discount": 0.9,
    "targets": (wm.Target("few", "failed", arms="pump", at_most=0.5, from_step=2),),
    "signal": wm.Signal("sky", ["dry", "wet"], [[0.5, 0.5], [1, 0]], memory=1),
    "commitments": (wm.Commitment("pump", 3, "run"),),
    "words": wm.Words("pump", "week", "2027-01-04", "litres", {"crew": "days"}),
    "terminal": "long run",
    "side_constraints": (oil(-0.125),),
}
OTHERS = {
    "budgets": (wm.Budget("crew", [2, 3]),),
    "horizon": 5,
    "discount": 0.8,
    "targets": (wm.Target("few", "failed", arms="pump", at_most=0.5, from_step=1),),
    "signal": wm.Signal("sky", ["dry", "wet"], [[0.6, 0.4], [1, 0]], memory=1),
    "commitments": (wm.Commitment("pump", 2, "run"),),
    "words": wm.Words("pump", "day"),
    "terminal": None,
    "side_constraints": (oil(-0.25),),
}


def through_tables(model, folder):
    model.save(folder / "tables")
    return wm.load(folder / "tables")


def through_a_workbook(model, folder):
    model.save(folder / "model.xlsx")
    return wm.load(folder / "model.xlsx")


def through_a_plan(model, folder):
    wm.plan(model, "myopic").save(folder / "plan")
    return wm.load_plan(folder / "plan").solution.model


COPIES = [
    pytest.param(lambda model, _: copy.deepcopy(model), id="deepcopy"),
    pytest.param(lambda model, _: pickle.loads(pickle.dumps(model)), id="pickle"),
    pytest.param(lambda model, _: model.with_limits({}), id="with_limits"),
    pytest.param(lambda model, _: model.with_time(4, 0.9), id="with_time"),
    pytest.param(lambda model, _: wm.Model.from_tables(**model.to_tables()), id="frames"),
    through_tables,
    through_a_workbook,
    through_a_plan,
]


def test_these_tests_set_every_field():
    fields = {f.name for f in attrs.fields(wm.Model) if f.init and not f.name.startswith("_")}
    assert fields == {"arms", "evidence", *FIELDS} == {"arms", "evidence", *OTHERS}


@pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")
@pytest.mark.parametrize("copied", COPIES)
def test_a_copy_keeps_every_field(copied, tmp_path):
    again = copied(wm.Model([PUMP], **FIELDS), tmp_path)
    assert {name: getattr(again, name) for name in FIELDS} == FIELDS


@pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")
@pytest.mark.parametrize("copied", COPIES)
def test_a_copy_keeps_the_evidence(copied, tmp_path):
    model = Patients(0, n=30).call_for(8).model(by="arm", features="x1")
    one, other = model.evidence, copied(model, tmp_path).evidence
    assert one.loadings.size and one.own.size and one.periods.size  # noqa: PT018
    for name in attrs.fields_dict(type(one)):
        own = getattr(one, name)
        assert getattr(other, name) == (own if isinstance(own, tuple) else pytest.approx(own)), name


@pytest.mark.parametrize("field", FIELDS)
def test_each_field_tells_models_and_checkpoints_apart(field, tmp_path):
    one, other = wm.Model([PUMP], **FIELDS), wm.Model([PUMP], **FIELDS | {field: OTHERS[field]})
    assert one != other
    wm.simulate(one.solve(), "idle", replications=2, checkpoint=tmp_path)
    with pytest.raises(wm.SettingError, match="its study differs"):
        wm.simulate(other.solve(), "idle", replications=2, checkpoint=tmp_path)
