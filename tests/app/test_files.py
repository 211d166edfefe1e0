"""Users' files, through the API and the command line."""

import csv
import io
import json
import subprocess
import sys

import pytest

from pts_engine.tables.options import ReadOptions
from pts_service.cli.output import escape_unprintable, print_table, write_csv
from pts_service.cli.reading import _FLAGS
from tests.support.server import run_pts

DEMAND = {"1": {"=steak": 1200, "lamb": 30}, "2": {"=steak": 40, "lamb": 5}}
LONG = "Verkäufe\n\nDatum;Filiale;Artikel;Menge;Regen\n" + "".join(
    f"{day:02}.01.2024;{shop};{item};{f'{amount:,}'.replace(',', '.')};0,5\n"
    for day in range(1, 21)
    for shop, items in DEMAND.items()
    for item, amount in items.items()
)
PROBLEM = {
    "kind": "newsvendor",
    "items": [{"outcome": item, "price": 10, "cost": 4} for item in DEMAND["1"]],
}
METHOD = {"preset": "paper", "policies": ["pp_rf"]}
OPTIONS = {
    "categories": ["Filiale"],
    "pivot_names": "Artikel",
    "pivot_values": "Menge",
    "pivot_keys": ["Datum", "Filiale"],
}


def test_an_upload_is_described_and_paged(service):
    created = service.post("/datasets", content=LONG.encode("cp1252"))
    assert created.status_code == 201
    dataset = created.json()
    assert service.get(created.headers["Location"]).json() == dataset
    assert dataset["rows"] == 80
    assert dataset["columns"][0] == {"name": "Datum", "type": "date", "missing": 0}
    page = service.get(f"/datasets/{dataset['id']}/rows?limit=1&offset=4").json()
    assert page["items"] == [
        {"Datum": "2024-01-02", "Filiale": 1, "Artikel": "=steak", "Menge": 1200, "Regen": 0.5}
    ]
    assert service.get(f"/datasets/{dataset['id']}/rows?offset=80").json()["items"] == []
    assert service.get("/datasets/nothing/rows").status_code == 404


@pytest.mark.parametrize("place", ["params", "data"])
def test_a_form_takes_options_from_the_query_or_its_fields(service, place):
    dataset = service.post("/datasets", files={"file": LONG.encode()}, **{place: OPTIONS}).json()
    assert [(column["name"], column["type"]) for column in dataset["columns"]] == [
        ("Datum", "date"),
        ("Filiale", "category"),
        ("Regen", "number"),
        ("=steak", "number"),
        ("lamb", "number"),
    ]


@pytest.mark.parametrize(
    ("query", "content", "words"),
    [
        ("", "a,b\n1,2\n3,x\n5,6\n", "Row 3, column 'b'"),
        ("", "day\n01/02/2024\n", "date_order"),
        ("", "", "empty"),
        ("?encoding=klingon", "a\n1\n", "encoding"),
        ("?seperator=,", "a\n1\n", "seperator"),
    ],
)
def test_a_bad_upload_gets_its_cause(service, query, content, words):
    response = service.post(f"/datasets{query}", content=content)
    assert response.status_code == 422
    assert words in response.json()["detail"]


def test_an_uploaded_long_table_is_pivoted_trained_and_asked_in_its_own_spelling(service):
    dataset = service.post("/datasets", content=LONG.encode()).json()["id"]
    data = {"dataset": dataset, "options": OPTIONS}
    service.train({"name": "long", "problem": PROBLEM, "data": data, "method": METHOD})

    def ask(**covariates):
        context = {"datum": "02.01.2024", "regen": "0,5"} | covariates
        return service.post("/prescribe", json={"model": "long", "covariates": context}).json()

    assert (ask(filiale=1)["decision"], ask(filiale=1)["warnings"]) == (DEMAND["1"], [])
    assert ask(filiale="2")["decision"] == DEMAND["2"]
    assert "'Filiale' is '3'" in ask(filiale=3)["warnings"][0]


def test_a_lenient_upload_keeps_a_faulty_column_until_it_is_used(service):
    content = "junk,=steak,lamb\n" + "1,2,3\n" * 12 + "x,2,3\n"
    dataset = service.post("/datasets?lenient=true", content=content).json()
    assert "Row 14, column 'junk'" in dataset["warnings"][0]
    body = {"name": "junk", "problem": PROBLEM, "data": {"dataset": dataset["id"]}}
    assert "Row 14, column 'junk'" in service.post("/train", json=body).json()["detail"]
    service.train(body | {"covariates": [], "method": {"policies": ["saa"]}})


@pytest.mark.parametrize("depth", [2, 700])
def test_a_nested_cell_in_a_request_is_refused(service, depth):
    rows = [{"=steak": 1, "lamb": 2}] * 12 + [{"=steak": 1, "lamb": "cell"}]
    body = json.dumps({"name": "nested", "problem": PROBLEM, "data": {"rows": rows}})
    body = body.replace('"cell"', "[" * depth + "]" * depth)
    response = service.post("/train", content=body, headers={"Content-Type": "application/json"})
    assert response.status_code == 422
    assert "nested" in response.json()["detail"]


def test_the_commands_read_files_alike(tmp_path):
    history, problem, tomorrow = (tmp_path / name for name in ("a.csv", "b.json", "c.csv"))
    history.write_bytes(LONG.encode("utf-16"))
    problem.write_text(json.dumps(PROBLEM))
    flags = ["--name=shop", f"--problem={problem}", f"--method={json.dumps(METHOD)}"]
    for name, value in OPTIONS.items():
        flags += [
            f"--{name.replace('_', '-')}",
            value if isinstance(value, str) else ",".join(value),
        ]
    trained = run_pts(tmp_path, "train", history, *flags)
    assert "Warning: Row 3 was taken for the header" in trained.stderr

    kept = {"junk": "1e99", "sku": "007", "size": "1.10", "zone": "NA", "change": "-2,5"}
    tomorrow.write_text(
        f"DATUM;filiale;Regen;{';'.join(kept)}\n01.02.2024;2;0,5;{';'.join(kept.values())}\n"
    )
    prescribed = run_pts(tmp_path, "prescribe", "shop", tomorrow, "--keep", ",".join(kept))
    (row,) = csv.DictReader(io.StringIO(prescribed.stdout))
    assert (row["'=steak"], row["lamb"], row["warnings"]) == ("40", "5", "")
    assert {name: row[name] for name in kept} == kept


def test_serving_loads_no_table_library():
    check = "import sys, pts_service.application; print({'pandas', 'pyarrow'} & sys.modules.keys())"
    loaded = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True)
    assert loaded.stdout == "set()\n"


def test_every_reading_option_has_a_flag():
    assert _FLAGS.keys() == ReadOptions.model_fields.keys()


def test_text_in_csv_output_cannot_be_a_formula(capsys):
    write_csv(["=a", " +b", "@c", "\t-d", "e;=f", "g\r=h", "i-j"], [[-1.5, "-5", "+2", "-2+3"]])
    assert list(csv.reader(io.StringIO(capsys.readouterr().out))) == [
        ["'=a", "' +b", "'@c", "'\t'-d", "e;'=f", "g\n'=h", "i-j"],
        ["-1.5", "-5", "+2", "'-2+3"],
    ]


@pytest.mark.parametrize(("text", "encoding"), [("Köln", "cp1252"), ("東京", "utf-8")])
def test_csv_output_loses_no_text_where_the_output_is_cp1252(monkeypatch, capsys, text, encoding):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
        write_csv(["shop"], [[text]])
        output.flush()
    assert output.buffer.getvalue() == f"shop\n{text}\n".encode(encoding)
    assert ("The output is UTF-8" in capsys.readouterr().err) == (encoding == "utf-8")


def test_text_for_people_is_escaped_where_the_output_is_cp1252(monkeypatch):
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    escape_unprintable()
    print_table(["東"], [])
    output.flush()
    assert output.buffer.getvalue() == b"\\u6771\n"
