import pytest

from tests.support.series import NEWSVENDOR
from tests.support.server import run_pts

SALES = "year,month,units\n" + "".join(f"{2016 + at // 12},{at % 12 + 1},20\n" for at in range(36))


def test_an_upload_joins_the_parts_of_a_date(service):
    dataset = service.post("/datasets?date_parts=year&date_parts=month", content=SALES).json()
    rows = service.get(f"/datasets/{dataset['id']}/rows?limit=2").json()["items"]
    assert rows[1] == {"date": "2016-02-01", "units": 20}


def test_a_command_takes_them_as_a_flag(tmp_path):
    (sales := tmp_path / "sales.csv").write_text(SALES)
    (problem := tmp_path / "problem.json").write_text(
        '{"kind": "newsvendor", "items": [{"outcome": "units", "price": 2, "cost": 1}]}'
    )
    flags = ["--keys", "", "--policies", "seasonal_mean", "--date-parts", "year,month"]
    trained = run_pts(tmp_path, "train", sales, "--name", "m", "--problem", problem, *flags)
    assert trained.returncode == 0, trained.stderr
    (asked := tmp_path / "asked.csv").write_text("year,month\n2019,1\n")
    date, units, *_ = run_pts(tmp_path, "prescribe", "m", asked).stdout.splitlines()[1].split(",")
    assert (date, float(units)) == ("2019-01", 20)


@pytest.mark.parametrize("series", [None, {"keys": []}])
@pytest.mark.parametrize(
    ("part", "count", "dates"),
    [("month", 12, ("2019-02-01", "2019-03-01")), ("period", 52, ("2019-01-07", "2019-01-14"))],
)
def test_a_request_may_have_the_parts_or_the_date(service, part, count, dates, series):
    rows = [
        {"year": 2016 + n // count, part: n % count + 1, "units": n % 7} for n in range(3 * count)
    ]
    name, method = f"by-{part}-{bool(series)}", {"policies": ["saa"], "folds": 2}
    data = {"rows": rows, "options": {"date_parts": ["year", part]}}
    service.train(
        {"name": name, "problem": NEWSVENDOR, "data": data, "series": series, "method": method}
    )

    def ask(earlier, later, **more):
        body = {"model": name, "covariates": later}
        body |= {"history": {"rows": [earlier | {"units": 9}], **more}} if series else {}
        answer = service.post("/prescribe", json=body | {"record": True}).raise_for_status().json()
        assert service.post("/prescribe", json=body).json()["decision"] == answer["decision"]
        (kept,) = service.get(f"/models/{name}/decisions?limit=1").json()["items"]
        return answer["decision"], answer["warnings"], kept["inputs"]

    parts, expected = [{"Year": 2019, part: n} for n in (2, 3)], ask(*({"date": d} for d in dates))
    assert ask(*parts) == ask(*parts, options={}) == expected
    sold = {"data": {"rows": [parts[1] | {"units": 4}]}}
    assert service.post(f"/models/{name}/actuals", json=sold).json()["matched"] == 1
