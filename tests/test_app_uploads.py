"""Today's file as spreadsheets save it, from the upload to the work list that is downloaded."""

import io

import pandas as pd
import pytest
from werkzeug.datastructures import FileStorage
from werkzeug.test import encode_multipart

from helpers import ROOT
from inspections import bridges
from serving import Served

EUROPEAN = "\ufeffStructure ID;Index\r\n1 - 32/;55,5\r\na7;85,25\r\n2  -  9/1;59,9\r\n".encode()
# It has a formula, dates and styles, as LibreOffice Calc wrote them.
WORKBOOK = (ROOT / "tests/files/today-from-libreoffice.xlsx").read_bytes()


@pytest.fixture(scope="module")
def upload(tmp_path_factory):
    """Sends a file, and gives the job's last status and the work list."""
    bridges().save(folder := tmp_path_factory.mktemp("uploads") / "bridges")
    with Served(folder) as served:
        scenario = f"/api/scenarios/{served.solve('As modelled')['key']}"

        def send(name, content):
            form = {"arm": "Structure ID", "state": "Index", "step": "0", "partial": "on"}
            file = FileStorage(io.BytesIO(content), name)
            boundary, body = encode_multipart(form | {"file": file})
            kind = {"Content-Type": f"multipart/form-data; boundary={boundary}"}
            status = served.run(f"{scenario}/today", body, **kind)
            status["warnings"] = served.call("GET", f"{scenario}/today")[1]["list"]["warnings"]
            workbook = served.call("GET", f"{scenario}/files/work")[1]
            return status, pd.read_excel(io.BytesIO(workbook))

        yield send


@pytest.mark.parametrize(("name", "content"), [("a.csv", EUROPEAN), ("a.xlsx", WORKBOOK)], ids="12")
def test_a_spreadsheets_file_gives_the_right_work_list(upload, name, content):
    status, work = upload(name, content)
    assert status["state"] == "done"
    assert work[["arm", "reading", "money"]].to_numpy().tolist() == [
        ["1 -  32/", 55.5, 1],
        ["2 -  9/1", 59.9, 0],
        ["A7", 85.25, 0],
    ]


def test_an_implausible_or_ambiguous_upload_names_its_rows(upload):
    status, _ = upload("today.csv", b"Structure ID,Index\nA7,70\nC1,9999\n")
    assert "today.csv, row 3, column 'Index': 9999" in status["warnings"][0]
    status, work = upload("other.csv", b"Structure ID,Index\nA7,70\nb1,70\n")
    assert "other.csv, row 3" in status["error"]
    assert sorted(work["arm"]) == ["A7", "C1"]
