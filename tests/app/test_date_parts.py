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
