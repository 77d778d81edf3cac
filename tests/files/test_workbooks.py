"""A workbook is read as a spreadsheet shows it."""

import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import ROOT, shared
from wcmdp_model.files.reader import read_table
from wcmdp_model.files.table import Problems, Reading

MODEL = {
    "transitions": [
        ["type", "state", "action", "next_state", "probability"],
        ["m", "good", "run", "worn", 1],
        ["m", "worn", "run", "worn", 1],
        ["m", "good", "fix", "good", 1],
        ["m", "worn", "fix", "good", 1],
    ],
    "actions": [
        ["state", "action", "reward", "crew"],
        ["good", "run", 1, 0],
        ["worn", "run", 0, 0],
        ["good", "fix", 0, 1],
        ["worn", "fix", 0, 1],
    ],
    "arms": [["arm", "type", "count"], ["m", "m", 10]],
    "budgets": [["budget", "limit"], ["crew", 2]],
}
BOUND = 0.2  # each of two fixes a step earns 1, among ten arms
SHEET, ACTIONS = "xl/worksheets/sheet1.xml", "xl/worksheets/sheet2.xml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def book_of(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book, path, *edits):
    """Each edit is a part, some of its XML, and what takes its place."""
    book.save(whole := io.BytesIO())
    with zipfile.ZipFile(whole) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for part, old, new in edits:
        assert old in parts.setdefault(part, "")
        parts[part] = parts[part].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def merging(*ranges):
    merged = "".join(f'<mergeCell ref="{cells}"/>' for cells in ranges)
    return SHEET, "</sheetData>", f"</sheetData><mergeCells>{merged}</mergeCells>"


def rows_of(path):
    table = read_table(path, "states", ["arm", "state"], Reading(), Problems())
    table.problems.raise_any()
    return [list(row) for row in zip(*table.cells, strict=True)]


def test_the_sample_workbooks():
    folder = shared("faults/workbooks")
    assert wm.load(folder / "merged-cost.xlsx").solve().bound == pytest.approx(0.315, abs=5e-4)
    with pytest.raises(wm.ModelError, match="cell E2: the formula was never calculated"):
        wm.load(folder / "uncalculated.xlsx")
    with pytest.warns(wm.WcmdpWarning, match="'#N/A' is no reading"):
        assert set(wm.fit(folder / "error-cells.xlsx").transitions["state"]) == {"good", "worn"}
    work = wm.decide(
        wm.plan(wm.load(folder / "../roster"), "priority"), folder / "hidden-sheet.xlsx"
    )
    assert work.loc[work["action"] == "treatment", "arm"].tolist() == ["p1"]


def test_merged_costs_and_labels_hold_for_all_their_rows(path):
    book = book_of(MODEL)
    for cells in "D4:D5", "B2:B3", "C4:C5":
        book["actions"].merge_cells(cells)
    book["transitions"].merge_cells("A2:A5")
    assert wm.load(saved(book, path)).solve().bound == pytest.approx(BOUND)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(*[st.lists(st.integers(*span), min_size=2, max_size=2) for span in ((3, 7), (2, 5))])
def test_a_merged_range_reads_as_if_it_were_filled(tmp_path_factory, down, across):
    (top, bottom), (left, right) = sorted(down), sorted(across)
    body = [[f"{row}.{column}" for column in range(1, 6)] for row in range(3, 8)]
    book = book_of({"states": [["Our plant"], ["arm", "state", "c", "d", "e"], *body]})
    cells = f"{' ABCDE'[left]}{top}:{' ABCDE'[right]}{bottom}"
    path = saved(book, tmp_path_factory.mktemp("merged") / "book.xlsx", merging("A1:E1", cells))
    for row in body[top - 3 : bottom - 2]:
        row[left - 1 : right] = [f"{top}.{left}"] * (right - left + 1)
    assert rows_of(path) == body


def test_a_merged_range_costs_only_what_it_covers_of_the_table(path):
    book = book_of({"states": [["arm", "state"], ["a", "good"], ["b"]]})
    assert rows_of(saved(book, path, merging("B2:XFD1048576"))) == [["a", "good"], ["b", "good"]]
    with pytest.raises(wm.ModelError, match="merged cells overlap"):
        rows_of(saved(book, path, merging(*["B2:XFD1048576"] * 100)))


@pytest.mark.filterwarnings("error")
def test_a_formula_counts_only_if_it_was_calculated(path):
    book = book_of(MODEL)
    book["actions"]["D2"] = "=1-1"
    zero = ACTIONS, "<v />", "<v>0</v>"
    with pytest.raises(wm.ModelError, match="'actions', cell D2: the formula was never calculated"):
        wm.load(saved(book, path, zero))
    book.calculation.fullCalcOnLoad = None  # as a spreadsheet saves it
    assert wm.load(saved(book, path, zero)).solve().bound == pytest.approx(BOUND)
    book.calculation.calcMode, book.calculation.calcOnSave = "manual", False
    book["actions"]["D2"], book["actions"]["D5"] = 0, "=2-1"
    with pytest.warns(wm.WcmdpWarning, match="may be out of date"):
        model = wm.load(saved(book, path, (ACTIONS, "<v />", "<v>1</v>")))
    assert model.solve().bound == pytest.approx(BOUND)


@pytest.mark.parametrize(
    ("sheet", "cell"), [("actions", "A2"), ("actions", "D5"), ("arms", "A2"), ("arms", "C2")]
)
def test_an_error_in_a_model_is_neither_a_label_nor_a_blank(path, sheet, cell):
    book = book_of(MODEL)
    book["arms"]["D1"], book["arms"]["D2"] = "site", "#N/A"
    assert wm.load(saved(book, path)).solve().bound == pytest.approx(BOUND)
    book[sheet][cell] = "#REF!"
    with pytest.raises(wm.ModelError, match=f"'{sheet}', row {cell[1]}, column .*#REF!"):
        wm.load(saved(book, path))


@pytest.mark.parametrize("suffix", [".xlsx", ".csv"])
def test_an_error_in_a_log_is_no_reading(path, suffix):
    states = ["good", "worn", "#N/A", "good", "good", "worn", "worn", "#DIV/0!"]
    rows = [["a", period, state, "run"] for period, state in enumerate(states)]
    rows[3][3] = "#N/A"
    rows += [["never read", period, "#N/A", "run"] for period in range(2)]
    log = pd.DataFrame(rows, columns=["arm", "period", "state", "action"])
    (log.to_csv if suffix == ".csv" else log.to_excel)(path.with_suffix(suffix), index=False)
    with pytest.warns(wm.WcmdpWarning, match="is no reading"):
        found = wm.fit(path.with_suffix(suffix), gaps="skip")
    counts = found.counts[["state", "next_state", "count"]].to_numpy().tolist()
    assert sorted(counts) == [["good", "worn", 2], ["worn", "worn", 1]]
    assert found.arms["state"].fillna("").tolist() == ["worn", ""]
    assert set(found.thin["state"]) == {"good", "worn"}
    model = wm.Model.from_tables(found.transitions, found.actions, found.arms, found.budgets)
    assert model.flat.n_arms == 2


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_never_wins_over_a_visible_one(path, state):
    header = ["arm", "state"]
    book = book_of({"Today": [header, ["a", "poor"]], "States": [header, ["a", "good"]]})
    book["States"].sheet_state = state
    assert rows_of(saved(book, path)) == [["a", "poor"]]
    book.create_sheet("Notes")
    with pytest.raises(wm.ModelError, match="'States' is hidden: show it, or rename another"):
        rows_of(saved(book, path))


def test_a_hidden_table_with_no_rival_is_read(path):
    book = book_of(MODEL)
    book["budgets"].sheet_state = "hidden"
    with pytest.warns(wm.WcmdpWarning, match="'budgets' is hidden"):
        assert wm.load(saved(book, path)).solve().bound == pytest.approx(BOUND)


@pytest.mark.parametrize("style", ["1900", "1904", "iso"])
def test_each_kind_of_cell(path, style):
    cells = {
        datetime.date(2024, 2, 29): "2024-02-29",
        datetime.datetime(2024, 1, 2, 3, 4): "2024-01-02 03:04:00",
        datetime.time(6, 30): "06:30:00",
        True: "True",
        -12: "-12",
        1e-9: "1e-09",
        " a<&é\n": " a<&é\n",
    }
    book = book_of({"states": [["arm", "state"], *(["a", value] for value in cells)]})
    book.iso_dates = style == "iso"
    if style == "1904":
        book.epoch = openpyxl.utils.datetime.MAC_EPOCH
    assert [row[1] for row in rows_of(saved(book, path))] == list(cells.values())


def test_shared_rich_text_and_cells_without_references(path):
    strings = (
        '<x:sst xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><x:si>'
        "<x:r><x:t>go</x:t></x:r><x:r><x:t>od</x:t></x:r><x:rPh><x:t>gud</x:t></x:rPh>"
        "</x:si></x:sst>"
    )
    link = '<Relationship Id="s" Type="a/sharedStrings" Target="text.xml"/></Relationships>'
    saved(
        book_of({"states": [["arm", "state"]]}),
        path,
        ("xl/text.xml", "", strings),
        ("xl/_rels/workbook.xml.rels", "</Relationships>", link),
        (SHEET, "</sheetData>", '<row><c><v>7</v></c><c t="s"><v>0</v></c></row></sheetData>'),
    )
    assert rows_of(path) == [["7", "good"]]


def test_empty_columns_cost_nothing_and_a_sparse_sheet_is_refused(path):
    rows = "".join(f'<row><c><v>{n}</v></c><c r="ALL"><v>1</v></c></row>' for n in range(21_000))
    more = SHEET, "</sheetData>", f"{rows}</sheetData>"
    found = rows_of(saved(book_of({"states": [{1: "arm", 1000: "state"}]}), path, more))
    assert found == [[str(n), "1"] for n in range(21_000)]
    wide = book_of({"states": [["arm", *range(998), "state"]]})
    with pytest.raises(wm.ModelError, match="21,001 rows and 1,000 columns, and nearly all"):
        rows_of(saved(wide, path, more))


@pytest.mark.parametrize(
    ("part", "old", "unit", "times", "message"),
    [
        (SHEET, "</sheetData>", "<row/>", 2_000_000, "the limit is 200 times"),
        ("xl/styles.xml", "</cellXfs>", "<xf/>", 2_100_000, "the limit is 200 times"),
        (SHEET, "</sheetData>", "<a>", 100, "nested too deeply"),
        (SHEET, "<worksheet", '<!DOCTYPE a [<!ENTITY b "c">]>', 1, "document type"),
        (SHEET, "</sheetData>", '<row r="1"><c><v>1</v></c></row>', 1, "out of order"),
        (SHEET, "</sheetData>", '<row r="2000000"/>', 1, "the limit is 1,048,576 rows"),
    ],
)
def test_a_swollen_or_malformed_part_is_refused(path, part, old, unit, times, message):
    saved(book_of({"states": [["arm", "state"]]}), path, (part, old, unit * times + old))
    with pytest.raises(wm.ModelError, match=message):
        rows_of(path)


def test_a_workbook_that_libreoffice_saved():
    """Calc 7.4 calculated and saved it. It has a title, merged cells, formulas that give numbers,
    text, nothing and TRUE, and cells shown as percentages, as money and as 007."""
    moves = {"good": {"good": 0.8, "worn": 0.2}, "worn": "worn"}
    run = wm.Action("run", moves, [1, 0.333333333333333])  # Calc saves 15 digits of =1/3
    fix = wm.Action("fix", "good", -2, {"crew": 1}, only_in="worn")
    found = wm.load(ROOT / "tests/files/saved-by-libreoffice.xlsx")
    typed = wm.Model([wm.Arm("p", ["good", "worn"], [run, fix])], [wm.Budget("crew", 1)])
    for name in "transitions", "actions":
        pd.testing.assert_frame_equal(found.to_tables()[name], typed.to_tables()[name])
    assert found.to_tables()["arms"].to_numpy().tolist() == [["007", "p", 10, "good"]]
    assert found.budgets == (wm.Budget("crew", [3, 2], carry_over=True),)
    assert (found.horizon, found.discount) == (4, pytest.approx(1 / 1.05, rel=1e-14))
    assert found.targets == (wm.Target("t", "good", "run", at_least=0.25, from_step=1),)


@pytest.mark.parametrize(
    ("written", "read"),
    [("good_x000D_\n", "good"), ("a_x005F_x0041_", "a_x0041_"), ("_xD83D__xDE00_", "😀")],
)
def test_escaped_characters_are_decoded(path, written, read):
    book = book_of({"states": [["arm", "state"], ["a", "HERE"]]})
    saved(book, path)
    with zipfile.ZipFile(path) as archive:
        part = next(name for name in archive.namelist() if b"HERE" in archive.read(name))
    saved(book, path, (part, "HERE", written))
    table = read_table(path, "states", ["arm", "state"], Reading(), Problems())
    assert table.labels("state").labels == [read]


def test_a_strict_workbook_has_its_sheets(path):
    usual, strict = "http://schemas.openxmlformats.org/", "http://purl.oclc.org/ooxml/"
    main = f"{usual}spreadsheetml/2006/main", f"{strict}spreadsheetml/main"
    links = f"{usual}officeDocument/2006/relationships", f"{strict}officeDocument/relationships"
    parts = ["xl/workbook.xml", *(f"xl/worksheets/sheet{number}.xml" for number in range(1, 5))]
    edits = [(part, *main) for part in parts]
    edits += [(part, *links) for part in (parts[0], "_rels/.rels", "xl/_rels/workbook.xml.rels")]
    assert wm.load(saved(book_of(MODEL), path, *edits)).solve().bound == pytest.approx(BOUND)


def test_a_link_may_be_in_another_letter_case(path):
    edit = "xl/_rels/workbook.xml.rels", "worksheets/sheet1.xml", "Worksheets/Sheet1.XML"
    assert wm.load(saved(book_of(MODEL), path, edit)).solve().bound == pytest.approx(BOUND)


@pytest.mark.parametrize("code", [27, 30, 31, 36, 50, 57, 58])
def test_a_local_date_format_makes_a_date(path, code):
    book = book_of({"states": [["arm", "state"], ["a", 45_000]]})
    book.active["B2"].number_format = "0.00"
    saved(book, path, ("xl/styles.xml", 'numFmtId="2"', f'numFmtId="{code}"'))
    table = read_table(path, "states", ["arm", "state"], Reading(), Problems())
    assert table.labels("state").labels == ["2023-03-15"]


def test_a_boolean_state_is_known_as_a_spreadsheet_shows_it(path):
    flags = {"good": True, "worn": False}
    sheets = {
        name: [[flags.get(c, c) for c in row] for row in rows] for name, rows in MODEL.items()
    }
    plan = wm.plan(wm.load(saved(book_of(sheets), path)), "priority")
    today = {f"m#{number}": "TRUE" if number > 1 else "FALSE" for number in range(1, 11)}
    work = wm.decide(plan, today).set_index("arm")
    assert work.loc["m#1", ["state", "action"]].tolist() == ["False", "fix"]


def test_a_header_too_long_to_read_is_refused_as_such(tmp_path):
    header = ",".join(["arm", "state", *map(str, range(199_999))])
    (tmp_path / "wide.csv").write_text(f"{header}\n{header}\n")
    with pytest.raises(wm.ModelError, match="first row is longer than 131,071 characters"):
        read_table(tmp_path / "wide.csv", "states", ["arm", "state"], Reading(), Problems())
