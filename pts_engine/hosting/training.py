"""The checks before a job, and retraining."""

from pts_engine.generators import chain
from pts_engine.monitoring.retraining import extended, judged
from pts_engine.training.checking import plan_for

__all__ = ["chain", "extended", "import_trainers", "judged", "plan_for"]


def import_trainers() -> None:
    """Pay for the slow imports before the first job comes."""
    import lightgbm  # noqa: F401
    import pyomo.core  # noqa: F401
    import sklearn.ensemble  # noqa: F401

    import pts_engine.policies.network_training
    import pts_engine.training.trainer  # noqa: F401
