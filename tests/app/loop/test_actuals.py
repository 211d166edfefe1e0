"""Actuals as uploads: what their receipt says, taking them back, and what may not poison them."""

import io
import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import true, update

from pts_engine import Folder, InputError, MetaPolicy, Query, Table
from pts_engine.hosting.deciding import Hosted
from pts_engine.tables.building import as_table
from pts_service import refreshing
from pts_service.cli.train import _register, train_and_register
from pts_service.jobs.intake import pack
from pts_service.jobs.training import retrain_model
from pts_service.monitoring import figures
from pts_service.monitoring.listing import all_decisions, csv_of, filter_of, require_keys
from pts_service.registry import periods
from pts_service.registry.tables import ActualRow, ModelRow, UploadRow
from tests.support.loop import decide, send, trained
from tests.support.series import NEWSVENDOR, QUICK, as_dicts, long_table, orders

SALES = long_table(np.random.default_rng(0).poisson([20, 50], (84, 2)))
EARLIER, LATER = SALES[:-28], SALES[-28:]
FIRST, SECOND, THIRD = LATER[:2], LATER[2:4], LATER[4:6]
ZERO = {"keys": ["store", "item"], "absent": "zero"}

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def in_stores(table):
    return pd.concat([table.assign(store=each) for each in ("north", "south")], ignore_index=True)


def asked(services, table, **fields):
    return decide(services, table, record=False, **fields).prescriptions


def cost(made, sold, price=10):
    return pytest.approx(np.mean(3 * made - price * np.minimum(made, np.asarray(sold))))


def retrained(services, promote=True):
    """The new version, and the table that it was trained on."""
    spec, table = services.lifecycle.retraining("m", promote, None)
    champion, actuals = (
        services.files.get(spec.artifact),
        services.actuals.between("m", *spec.revisions),
    )
    again = retrain_model(spec, table.content, champion, actuals, None, lambda _: None)
    _register(services, spec, again)
    services.cache.refresh("m")
    return MetaPolicy.from_bytes(again.artifact), Table.from_parquet(again.table.content).frame


def test_an_upload_is_seen_first_logged_and_taken_back_on_every_replica(replica):
    one, other = replica(), replica()
    trained(one, EARLIER.assign(item=EARLIER.item + " milk"))
    first, second = (each.assign(item=each.item + " milk") for each in (FIRST, SECOND))
    untouched, made = asked(other, second), orders(decide(one, first).prescriptions)
    right = send(one, first)
    informed = asked(other, second)

    wrong = pack(as_table(first.assign(item=["s0 milk", "s1 mlik"], units=[1, 2])))
    seen = one.receive_actuals("m", wrong, "ann", dry_run=True)
    assert (seen.id, seen.added, seen.corrected, one.actuals.revision("m")) == (None, 1, 1, 1)
    assert [(e.keys, e.nearest) for e in seen.unknown] == [
        ({"item": "s1 mlik"}, {"item": "s1 milk"})
    ]
    receipt = one.receive_actuals("m", wrong, "ann")
    assert receipt.model_copy(update={"id": None}) == seen
    logged = one.uploads.page("m", 1, 0).items[0]
    assert (logged.id, logged.table, logged.by) == (receipt.id, "actuals", "ann")
    assert asked(other, second) != informed
    assert other.performance("m").cost.mean == cost(made, [1, first.units.iloc[1]])

    one.uploads.undo("m", receipt.id, "bob")
    assert asked(other, second) == informed
    assert other.performance("m").cost.mean == cost(made, first.units)
    one.uploads.undo("m", right.id, "bob")
    assert asked(other, second) == untouched
    assert other.performance("m").scored == 0
    assert send(one, first[:1]).missing == [{"item": "s1 milk"}]


def test_later_uploads_keep_what_they_said_and_no_more(services):
    priced = {
        "kind": "newsvendor",
        "items": [NEWSVENDOR["items"][0] | {"price": {"column": "price"}}],
    }
    trained(services, EARLIER.assign(price=10), priced)
    made = orders(decide(services, FIRST.assign(price=10)).prescriptions)
    wrong = send(services, FIRST.assign(price=8))
    assert services.performance("m").cost.mean == cost(made, FIRST.units, price=8)
    sold = [FIRST.units.iloc[0], 7]
    assert send(services, FIRST.assign(units=sold)).corrected == 1
    assert services.performance("m").cost.mean == cost(made, sold, price=8)
    services.uploads.undo("m", wrong.id, "bob")
    assert services.performance("m").cost.mean == cost(made, sold, price=10)


@on_sqlite
def test_a_week_is_incomplete_again_and_older_actuals_stay(services):
    trained(services, EARLIER, series={"keys": ["item"], "period": "week"})
    made = orders(decide(services, FIRST).prescriptions)
    send(services, LATER[:10])
    with services.database.write() as session:  # As release 0.2.0 left them.
        session.execute(update(ActualRow).values(form=None))
        session.execute(update(ModelRow).values(forms=None))
        session.query(UploadRow).delete()
    weekend = send(services, LATER[8:14])
    assert weekend.added == 4
    assert services.performance("m").cost.mean == cost(made, LATER[:14].groupby("item").units.sum())
    services.uploads.undo("m", weekend.id, "bob")
    assert services.performance("m").scored == 0
    send(services, LATER[10:14])
    assert services.performance("m").cost.mean == cost(made, LATER[:14].groupby("item").units.sum())


@on_sqlite
def test_a_version_unlearns_an_upload_that_is_taken_back(services):
    trained(services, EARLIER)
    send(services, FIRST)
    wrong = send(services, pd.concat([FIRST.assign(units=1), SECOND.assign(item=["s0", "typo"])]))
    assert len(retrained(services)[1]) == len(EARLIER) + 4
    services.uploads.undo("m", wrong.id, "bob")
    assert f"is that of {FIRST.date.max().date()}" in asked(services, THIRD)[0].warnings[0]
    assert retrained(services)[1].units.tolist() == [*EARLIER.units, *FIRST.units]


@on_sqlite
def test_a_plain_table_unlearns_rows_that_came_by_id(services):
    table = SALES[::2].drop(columns="item")
    trained(services, table[:-10], series=None, method={"policies": ["saa"], "folds": 2})
    ids = decide(services, table[-10:][["date"]]).ids
    send(services, [{"decision_id": ids[0], "units": 11}])
    wrong = send(services, pd.DataFrame({"decision_id": ids[:2], "units": [31, 32]}))
    assert retrained(services)[1].units.tolist() == [*table.units[:-10], 31, 32]
    services.uploads.undo("m", wrong.id, "bob")
    assert retrained(services)[1].units.tolist() == [*table.units[:-10], 11]


@on_sqlite
@pytest.mark.parametrize("counted", [False, True])
def test_periods_and_stores_with_no_upload_are_unknown_and_not_zero(services, counted):
    def log(table):
        lines = table.loc[table.index.repeat(table.units.astype(int))]
        return lines.drop(columns="units") if counted else table

    sales = in_stores(long_table(np.random.default_rng(0).poisson(30, (104, 3))))
    day = (sales.date - sales.date.min()).dt.days
    trained(
        services, log(sales[day < 60]), series=ZERO | {"repeated": "count"} if counted else ZERO
    )
    send(services, log(sales[day == 60]))
    made = orders(decide(services, sales[day == 102]).prescriptions)
    # The south is two days late, and the north sold none of one item on the last day.
    came = day.between(99, 100) | (day.between(101, 102) & (sales.store == "north"))
    came &= (day < 102) | (sales.item != "s2")
    assert "No sales have come for the 38 days" in send(services, log(sales[came])).warnings[-1]
    answers = asked(services, sales[day == 103])
    assert orders(answers)[[0, 1, 3, 4, 5]] == pytest.approx(33, abs=5)
    assert "for 38 days since training" in " ".join(answers[0].warnings)
    assert "latest known outcome" in answers[-1].warnings[0]
    upcoming = Hosted(services.prescriber.current("m", 1)).upcoming()
    assert upcoming.period == str(sales.date.max().date()), "the gap holds no closing days"
    assert services.performance("m").cost.mean == cost(
        made[:3], [*sales[came & (day == 102)].units, 0]
    )
    again = retrained(services)[0].prescribe_many(sales[day == 103])
    assert orders(again)[[0, 1, 3, 4, 5]] == pytest.approx(33, abs=5)


@on_sqlite
def test_a_stray_date_a_barcode_and_a_flood_are_kept_out(services):
    trained(services, EARLIER)
    made = orders(decide(services, FIRST).prescriptions)
    late = FIRST[:1].assign(date=FIRST.date + pd.Timedelta(days=365))
    receipt = send(services, pd.concat([FIRST.assign(units=[4006381333931, 40]), late]))
    assert (receipt.rows, receipt.left_out) == (2, 1)
    assert f"Row 3, column 'date' is {late.date.max().date()}" in receipt.warnings[0]
    assert "counts as missing" in receipt.warnings[1]
    assert services.performance("m").cost.mean == cost(made[1:], [40])
    assert services.prescriber.current("m", 1).example()["date"] == str(SECOND.date.max().date())
    flood = pd.DataFrame({"date": FIRST.date.max(), "item": range(10_003), "units": 1})
    with pytest.raises(InputError, match="The limit is 10,002"):
        send(services, flood)
    with pytest.raises(InputError, match="a key may have 1,000"):
        decide(services, FIRST.assign(item=["s0", "x" * 2_000_000]))
    assert services.actuals.revision("m") == 1


@on_sqlite
def test_actuals_keep_their_keys_and_period_whichever_version_is_promoted(services):
    daily, later = in_stores(EARLIER), in_stores(LATER)
    weeks = later.assign(date=later.date.dt.to_period("W").dt.start_time)
    weeks = weeks.groupby(["date", "item"], as_index=False).units.sum()
    old_weeks = daily.assign(date=daily.date.dt.to_period("W").dt.start_time)
    trained(services, daily, series={"keys": ["store", "item"]})
    week = later[later.date < weeks.date.max()]
    monday = week[week.date == week.date.min()]
    made = orders(decide(services, monday).prescriptions)
    send(services, week)
    next_monday = later[later.date == weeks.date.max()]
    before = asked(services, next_monday)

    totals = pd.concat([old_weeks.assign(date=old_weeks.date - pd.Timedelta(weeks=10)), old_weeks])
    trained(services, totals.groupby(["date", "item"], as_index=False).units.sum())
    services.lifecycle.promote("m", "champion", 2, "a test")
    by_history = services.cache.get("m", 2).model.prescribe_many(weeks[2:], history=weeks[:2])
    assert asked(services, weeks[2:]) == by_history
    weekly = orders(decide(services, weeks[:2]).prescriptions)
    assert services.performance("m").versions[1].cost.mean == cost(weekly, weeks.units[:2])
    assert retrained(services, promote=False)[1].units[-2:].tolist() == weeks.units[:2].tolist()
    assert send(services, weeks.assign(units=weeks.units + 1)).added == 4

    services.lifecycle.roll_back("m", "champion", "a test")
    assert asked(services, next_monday) == before
    assert services.performance("m").versions[0].cost.mean == cost(made, monday.units)
    model, table = retrained(services)
    assert table.units.sum() == daily.units.sum() + week.units.sum()
    assert "4 actuals are left out" in " ".join(model.report.warnings)


@on_sqlite
def test_days_count_once_whether_a_version_of_days_or_of_weeks_took_them_in(services):
    trained(services, EARLIER)
    friday = orders(decide(services, LATER[8:10]).prescriptions)
    send(services, LATER[:6])
    trained(services, EARLIER, series={"keys": ["item"], "period": "week"})
    services.lifecycle.promote("m", "champion", 2, "a test")
    made = orders(decide(services, FIRST).prescriptions)
    services.figures.settle("m")
    send(services, LATER[4:14])
    days, weeks = services.performance("m").versions
    assert days.cost.mean == cost(friday, LATER[8:10].units)
    assert weeks.cost.mean == cost(made, LATER[:14].groupby("item").units.sum())
    expected = services.cache.get("m", 1).model.prescribe_many(LATER[14:16], history=LATER[:14])
    assert asked(services, LATER[14:16], version=1) == expected


@on_sqlite
def test_keys_match_however_they_are_escaped_or_spelt(services):
    trained(services, EARLIER)
    made = orders(decide(services, FIRST.assign(item=["=1+1", "NewOne"])).prescriptions)
    listed = all_decisions(services.decisions, "m", filter_of(None, None, None, ()))
    back = pd.read_csv(io.StringIO("".join(csv_of(listed)))).replace("NewOne", "newone")
    assert send(services, back.assign(units=[9, 8])).matched == 2
    assert send(services, FIRST[:1].assign(item="NEWONE", units=7)).corrected == 1
    assert services.performance("m").cost.mean == cost(made, [8, 7])
    with pytest.raises(InputError, match=r"no key 'itme'.*'item'"):
        require_keys(
            filter_of(None, None, None, ["itme=s0"]), "m", services.models, services.decisions
        )


def test_performance_answers_although_a_decision_is_recorded_whenever_it_scores(
    services, monkeypatch
):
    trained(services, EARLIER)
    decide(services, FIRST)
    scorings, score = [], figures._settled

    def interrupted(backlog):
        scorings.append(decide(services, FIRST.assign(item=["new", "newer"])))
        assert len(scorings) < 3
        return score(backlog)

    with monkeypatch.context() as busy:
        busy.setattr(figures, "_settled", interrupted)
        assert services.performance("m").decisions == 2
    assert services.performance("m").decisions == 4


@on_sqlite
@pytest.mark.parametrize("kind", ["folder", "query"])
def test_a_model_from_a_folder_or_a_query_is_retrained_with_no_upload(services, tmp_path, kind):
    spec = {"name": "m", "problem": NEWSVENDOR, "series": {"keys": ["item"]}, "method": QUICK}
    (folder := tmp_path / "sales").mkdir()
    EARLIER.to_parquet(folder / "all.parquet", index=False)
    with closing(sqlite3.connect(":memory:")) as connection:
        pd.DataFrame(as_dicts(EARLIER)).to_sql("sales", connection, index=False)
        source = Folder(folder) if kind == "folder" else Query(connection, "SELECT * FROM sales")
        train_and_register(services, spec, source)
    (folder / "all.parquet").unlink()
    send(services, LATER)
    assert retrained(services)[1].units.tolist() == SALES.units.tolist()


def test_a_restart_reads_only_the_actuals_after_its_snapshot(replica, monkeypatch):
    monkeypatch.setattr(refreshing, "SNAPSHOT_ROWS", 10)
    one, read, update = replica(), [], refreshing.with_actuals
    trained(one, EARLIER)
    sent = pd.concat([EARLIER[-6:-4].assign(units=3), LATER[:20], LATER[18:19].assign(item="new")])
    wrong = send(one, sent)
    asked(one, LATER[20:22])
    send(one, LATER[20:22])
    ask, model = LATER[22:25].assign(item=["s0", "s1", "new"]), one.cache.get("m", 1).model
    monkeypatch.setattr(
        refreshing, "with_actuals", lambda m, rows: read.append(rows) or update(m, rows)
    )
    expected = model.with_history(pd.concat([sent, LATER[20:22]])).prescribe_many(ask)
    assert asked(replica(), ask) == expected
    assert list(map(len, read)) == [2]
    one.uploads.undo("m", wrong.id, "bob")
    assert asked(replica(), ask) == model.with_history(LATER[20:22]).prescribe_many(ask)


def test_a_correction_scores_its_series_alone_and_gives_the_same_figures(services, monkeypatch):
    keeps = {"kind": "replenishment", "outcome": "units", "lead_time": 1, "review_period": 2}
    keeps |= {"holding_cost": 0.2, "shortage_cost": 1, "on_hand": {"column": "stock"}}
    trained(services, EARLIER, keeps)
    for start in range(0, 16, 4):
        decide(services, LATER[start : start + 2].assign(stock=30))
    send(services, LATER[:16].drop(LATER.index[7]))
    before, scored, settle = services.performance("m"), set(), services.periods.settle

    def watched(name, backlog, settled):
        scored.update(each[3] for each in backlog.decisions)
        settle(name, backlog, settled)

    monkeypatch.setattr(services.periods, "settle", watched)
    uploads = [send(services, LATER[at : at + 1].assign(units=5)) for at in (3, 7)]
    alone = services.performance("m")
    assert scored == {'{"item":"s1"}'}
    assert alone.cost != before.cost
    for each in uploads:
        services.uploads.undo("m", each.id, "bob")
    assert rounded(services.performance("m")) == rounded(before)
    send(services, LATER[[at in (3, 7) for at in range(len(LATER))]].assign(units=5))
    with services.database.write() as session:
        periods.mark(session, "m", true())
    assert rounded(services.performance("m")) == rounded(alone)
    assert len(scored) == 2


def rounded(performance):
    return json.loads(performance.model_dump_json(), parse_float=lambda text: round(float(text), 4))
