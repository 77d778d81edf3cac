"""Whatever a model's tables hold is read, or refused, or named in a warning."""

import io
import warnings

import pandas as pd
import pytest

import wcmdp_model as wm

pytestmark = pytest.mark.filterwarnings("error::wcmdp_model.WcmdpWarning")


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def full_model():
    """One that has every table."""
    wait = wm.Action("wait", "down", reward=[1, 0])
    actions = [wait, wm.Action("fix", "up", cost={"crew": 1, "parts": 1})]
    pumps = [
        wm.Arm(name, ["up", "down"], actions, count, terminal=[2, 0], group=name)
        for name, count in [("north", 1), ("south", 9)]
    ]
    budgets = [
        wm.Budget("crew", 5, overtime=0.5),
        wm.Budget("parts", per_arm=[0.2, 0.3], carry_over=True),
        wm.Budget("cap", 2, within="crew", arms="south"),
    ]
    return wm.Model(
        pumps,
        budgets,
        horizon=3,
        targets=[wm.Target("working", "up", at_least=0.1)],
        signal=wm.Signal("season", ["dry", "wet"]),
        commitments=[wm.Commitment("north", 1, "fix")],
        words=wm.Words(step="year", start=2027),
    )


MODEL = full_model()
TABLES = MODEL.to_tables()


def with_table(name, table):
    return wm.Model.from_tables(**TABLES | {name: table})


@pytest.mark.parametrize("name", TABLES)
def test_every_table_takes_remarks_and_empty_columns(name):
    spare = {} if name == "targets" else {"spare": None}
    model = with_table(name, TABLES[name].assign(Remarks="2019", **spare))
    assert (model.budgets, model.targets) == (MODEL.budgets, MODEL.targets)
    assert name == "arms" or model == MODEL  # there, they go along to work lists


@pytest.mark.parametrize("cell", ["high", 3])
@pytest.mark.parametrize("name", sorted(TABLES.keys() - {"arms"}))
def test_every_table_names_a_column_that_it_does_not_read(name, cell):
    with pytest.raises((wm.WcmdpWarning, wm.ModelError), match="'urgency'"):
        with_table(name, TABLES[name].assign(urgency=cell))


@pytest.mark.parametrize(
    ("name", "exact", "typed"),
    [
        ("budgets", "overtime", "over time"),
        ("budgets", "within", "with_in"),
        ("budgets", "carry_over", "CarryOver"),
        ("budgets", "per_arm", "perarm"),
        ("targets", "at_least", "AtLeast"),
    ],
)
def test_a_header_may_be_spaced_in_any_way(name, exact, typed):
    assert with_table(name, TABLES[name].rename(columns={exact: typed})) == MODEL


@pytest.mark.parametrize(
    ("name", "exact", "typed"),
    [
        ("budgets", "overtime", "overtime price"),
        ("budgets", "carry_over", "rollover"),
        ("budgets", "step", "year"),
        ("actions", "state", "sate"),
        ("arms", "count", "quantity"),
        ("arms", "state", "initial state"),
        ("arms", "group", "groups"),
        ("terminal", "type", "arm type"),
        ("signal", "start", "starts"),
    ],
)
def test_a_near_miss_is_told_what_it_may_mean(name, exact, typed):
    with pytest.raises(wm.WcmdpWarning, match=f"'{typed}' is ignored. Did you mean '{exact}'"):
        with_table(name, TABLES[name].rename(columns={exact: typed}))


def test_a_county_is_no_slip_for_a_count():
    arms = TABLES["arms"].drop(columns="count").assign(county="Kent")
    assert with_table("arms", arms).flat.labels.traits["county"]["north"] == "Kent"


def test_a_group_that_caps_nothing_is_named():
    with pytest.raises(wm.WcmdpWarning, match="'group' is ignored"):
        with_table("budgets", frame("budget,limit,group\ncrew,5,north\nparts,5,"))


@pytest.mark.parametrize("typed", ["target.csv", "targets.xlsx"])
def test_a_table_that_is_nearly_named_is_named(tmp_path, typed):
    MODEL.save(tmp_path)
    (tmp_path / "targets.csv").rename(tmp_path / typed)
    with pytest.warns(wm.WcmdpWarning, match=f"'{typed}' is ignored. Did you mean 'targets.csv'"):
        wm.load(tmp_path)


@pytest.mark.parametrize("year", ["2028", "2028.0", "2028,00", 2028.0])
def test_a_year_may_be_typed_as_a_decimal(year):
    promise = pd.DataFrame({"arm": ["north"], "year": [year], "action": ["fix"]})
    assert with_table("commitments", promise) == MODEL


def test_a_square_keeps_its_seasons():
    square = "type,state,action,signal,up,down\np,up,wait,dry,1,\np,up,wait,wet,,1\n"
    model = wm.Model.from_tables(
        frame(square + "p,down,wait,,,1"),
        frame("state,action,reward\nup,wait,1\ndown,wait,0"),
        frame("arm,type\na,p"),
        frame("budget,limit"),
        settings=frame("setting,value\nhorizon,5"),
        signal=frame("signal,value\nseason,dry\nseason,wet"),
    )
    assert model.solve().bound == pytest.approx(2)  # it fails in the first wet step


def plant(rows):
    """Pumps seize and valves stick. `rows` are those of the action 'fix'."""
    wait, arms = wm.Action("wait", [[0.9, 0.1], [0, 1]], reward=[1, 0]), []
    for name, down in ("pump", "seized"), ("valve", "stuck"):
        fix = wm.Action("fix", "up", cost={"crew": 1})
        arms.append(wm.Arm(name, ["up", down], [wait, fix], 10))
    tables = wm.Model(arms, [wm.Budget("crew", 3)]).to_tables()
    actions = frame("type,state,action,reward,crew,steps\n,,wait,0,0,\n,up,wait,1,0,\n" + rows)
    return arms, tables | {"actions": actions}


@pytest.mark.parametrize(("column", "wrap"), [("lasts", wm.lasting), ("rest", wm.resting)])
@pytest.mark.parametrize("valve", [None, 2])
def test_a_duration_stays_with_the_types_that_have_its_state(column, wrap, valve):
    arms, tables = plant(f",,fix,0,1,\n,seized,fix,0,1,3\n,stuck,fix,0,1,{valve or ''}")
    tables["actions"] = tables["actions"].rename(columns={"steps": column})
    with pytest.warns(wm.WcmdpWarning, match="3 also holds for type 'pump'.*state 'up'"):
        model = wm.Model.from_tables(**tables)
    arms = [wrap(arms[0], {"fix": 3}), wrap(arms[1], {"fix": valve}) if valve else arms[1]]
    assert model == wm.Model(arms, model.budgets)


@pytest.mark.parametrize(
    ("rows", "told"),
    [
        (",,fix,0,1,3\n,seized,fix,-1,1,", None),
        (",,fix,0,1,3\nvalve,,fix,0,1,1", None),
        (",,fix,0,1,3\nvalve,,fix,0,1,", "3 also holds for type 'valve'"),
        (",,fix,0,1,3\n,stuck,fix,0,1,2", "differs from an earlier row"),
    ],
)
def test_a_duration_that_overrules_another_row_says_so(rows, told):
    tables = plant(rows)[1]
    tables["actions"] = tables["actions"].rename(columns={"steps": "lasts"})
    if told:
        with pytest.raises((wm.WcmdpWarning, wm.ModelError), match=told):
            wm.Model.from_tables(**tables)
    else:
        assert "seized (fix, 2 left)" in wm.Model.from_tables(**tables).flat.labels.states[0]


def decks(arms, **more):
    moves = "type,state,action,next_state,probability\nd,good,wait,good,1\nd,poor,wait,poor,1"
    arms = pd.DataFrame({"arm": "deck", "type": "d", "count": 5, "state": ["good", "poor"]} | arms)
    return wm.Model.from_tables(
        frame(moves),
        frame("action,reward\nwait,1"),
        arms,
        frame("budget,limit"),
        settings=frame("setting,value\nhorizon,2"),
        **more,
    )


@pytest.mark.parametrize("header", ["weight", "weights"])
def test_rows_that_share_a_name_keep_their_own_weights(header):
    targets = frame(f"target,state,at_most,{header}\npoor,poor,0.95,area")
    model = decks({"area": [1, 9]}, targets=targets)
    for each in model, wm.Model.from_tables(**model.to_tables()):
        with warnings.catch_warnings(action="ignore"):
            result = wm.simulate(each.solve(), "idle", replications=2, workers=1)
        assert result.targets["poor"] == pytest.approx(45 / 50)


def test_rows_that_share_a_name_cannot_differ_in_silence():
    with pytest.raises(wm.ModelError, match=r"column 'group'.*'north'.*'south'"):
        decks({"group": ["north", "south"]})
    with pytest.warns(wm.WcmdpWarning, match=r"column 'owner'.*'city'.*'state'"):
        decks({"owner": ["city", "state"]})


@pytest.mark.parametrize(
    "rows",
    [
        "action,reward,crew\nwait,0,1\nfix,0,1",
        "action,reward,crew\nwait,0,0",
        "action,reward,crew,step\nwait,0,0,0\nwait,0,1,1\nfix,0,1,",
        "action,reward,crew,step,rest\nwait,0,0,,2\nfix,0,1,0,\nfix,-inf,1,1,x",
    ],
)
def test_an_error_speaks_of_no_signal_where_there_is_none(rows):
    with pytest.raises(wm.ModelError) as refusal:
        wm.Model.from_tables(**plant("")[1] | {"actions": frame(rows)})
    assert "signal" not in str(refusal.value)


def test_a_slip_in_another_table_is_not_put_down_to_the_season():
    actions = frame("action,signal,reward,crew,parts\nwait,,0,0,0\nfix,,0,1,1\nfix,wet,0,2,1")
    arms = TABLES["arms"].assign(count=0)
    with pytest.raises(wm.ModelError, match="column 'count'") as refusal:
        wm.Model.from_tables(**TABLES | {"actions": actions, "arms": arms})
    assert "signal" not in str(refusal.value)
