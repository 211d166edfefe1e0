"""The daily job, on a registry in the test's own process."""

from pts_engine.tables.building import as_table
from pts_service.cli.train import train_and_register
from pts_service.jobs.intake import pack
from pts_service.prescribing import Question
from tests.support.series import NEWSVENDOR, QUICK, as_dicts


def trained(services, table, problem=NEWSVENDOR, **fields):
    spec = {"name": "m", "problem": problem, "series": {"keys": ["item"]}, "method": QUICK}
    return train_and_register(services, spec | fields, as_table(table))


def decide(services, table, key=None, **fields):
    question = Question(**{"model": "m", "record": True} | fields)
    return services.prescriber.decide(question, as_dicts(table), idempotency_key=key)


def send(services, table):
    return services.receive_actuals("m", pack(as_table(table)))


def run_days(services, table):
    for _, day in table.groupby("date"):
        decide(services, day)
        send(services, day)
