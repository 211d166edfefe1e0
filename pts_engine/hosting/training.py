"""The checks before a job, and retraining."""

from contextlib import suppress

from pts_engine.errors import PrescribeError
from pts_engine.generators import chain
from pts_engine.monitoring.retraining import extended, judged
from pts_engine.policies.series.boosting import import_lightgbm
from pts_engine.training.checking import plan_for


def import_trainers() -> None:
    """Pay for the slow imports before the first job comes."""
    import pyomo.core
    import sklearn.ensemble

    import pts_engine.policies.network_training
    import pts_engine.training.trainer

    with suppress(PrescribeError):  # A job that needs it fails with that error.
        import_lightgbm()
