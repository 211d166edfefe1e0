"""Prometheus metrics.

Where several processes share a port, `pts serve` sets PROMETHEUS_MULTIPROC_DIR. Each then counts in
a file there, and whichever is scraped adds up all the files.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from pts_engine.errors import PrescribeError
from pts_service.runtime.waiting import SharedCalls

if TYPE_CHECKING:
    from pts_engine import Prescription

BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 120)
"""Seconds, from one quick decision to a long solve. Each is one more time series for each label."""

CENSUS_SECONDS = 3
"""Well within the ten that Prometheus gives a scrape."""

QueueState = tuple[dict[str, int], float]
"""The number of jobs in each status, and the age of the oldest queued one."""
Census = Callable[[], QueueState]
Alerts = Callable[[], dict[str, list[str]]]
"""Gives the kind of each alert, by model."""
ALERT_KINDS = ("outcomes", "costs", "drift", "missing", "actuals")


class Metrics:
    def __init__(self, census: Census, alerts: Alerts) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        self._registry.register(_QueueCollector(census))
        self._registry.register(_AlertCollector(alerts))
        registry: CollectorRegistry | None = self._registry
        if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
            registry = None

        def histogram(name: str, meaning: str, *labels: str) -> Histogram:
            return Histogram(name, meaning, labels, registry=registry, buckets=BUCKETS)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, registry=registry)

        # Looking up labels costs more than counting, so each lookup is remembered.
        self._requests = cache(
            histogram(
                "pts_request_duration_seconds", "Time to answer.", "method", "route", "status"
            ).labels
        )
        self._solve_times = cache(
            histogram("pts_solve_duration_seconds", "Time in the model, by call.", "model").labels
        )
        self._solves = cache(
            counter("pts_solves_total", "Decisions, by solver status.", "model", "status").labels
        )
        self._selections = cache(
            counter("pts_selections_total", "Decisions, by policy.", "model", "policy").labels
        )
        self._load_failures = counter(
            "pts_model_load_failures_total", "Failed attempts to load a version.", "model"
        )

    def answered(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests(method, route, status).observe(seconds)

    def prescribed(self, model: str, answers: Iterable["Prescription"], seconds: float) -> None:
        self._solve_times(model).observe(seconds)
        tally: dict[tuple[str, str], int] = {}
        for answer in answers:
            kind = answer.policy, answer.status
            tally[kind] = tally.get(kind, 0) + 1
        for (policy, status), decisions in tally.items():
            self._solves(model, status).inc(decisions)
            self._selections(model, policy).inc(decisions)

    def load_failed(self, model: str) -> None:
        self._load_failures.labels(model).inc()

    def exposition(self) -> bytes:
        return generate_latest(self._registry)


class _QueueCollector(Collector):
    """Reads the database at each scrape, so every replica reports the same, for all workers."""

    def __init__(self, census: Census) -> None:
        self._census = census
        self._calls: SharedCalls[QueueState] = SharedCalls()

    def collect(self) -> Iterator[Metric]:
        try:
            census = self._calls.join(self._census).result(CENSUS_SECONDS, "It is too slow.")
        except PrescribeError:
            census = None
        yield GaugeMetricFamily("pts_database_up", "Whether it answers.", int(census is not None))
        if census:
            counts, wait = census
            jobs = GaugeMetricFamily("pts_jobs", "Jobs, by status.", labels=["status"])
            for status, number in counts.items():
                jobs.add_metric([status], number)
            yield jobs
            yield GaugeMetricFamily("pts_queue_wait_seconds", "The oldest queued job's age.", wait)


class _AlertCollector(Collector):
    def __init__(self, alerts: Alerts) -> None:
        self._alerts = alerts
        self._calls: SharedCalls[dict[str, list[str]]] = SharedCalls()

    def collect(self) -> Iterator[Metric]:
        try:
            alerts = self._calls.join(self._alerts).result(CENSUS_SECONDS, "It is too slow.")
        except PrescribeError:
            return
        gauge = GaugeMetricFamily("pts_alerts", "Those that hold now.", labels=["model", "kind"])
        for model, kinds in alerts.items():
            for kind in ALERT_KINDS:
                gauge.add_metric([model, kind], kinds.count(kind))
        yield gauge
