"""The built-in policies, by name."""

from collections.abc import Mapping

from pts_engine.errors import InputError, suggestion
from pts_engine.method import Method
from pts_engine.policies.certainties import WithCertainties
from pts_engine.policies.forest import Forest
from pts_engine.policies.mixture import Mixture
from pts_engine.policies.neighbours import Neighbours
from pts_engine.policies.network import Network
from pts_engine.policies.occasions import WithOccasions
from pts_engine.policies.outside import Outside
from pts_engine.policies.point import PointPrediction
from pts_engine.policies.protocol import Composite, Policy
from pts_engine.policies.recent import Recent
from pts_engine.policies.regression.additive import Additive
from pts_engine.policies.regression.boosting import Boosting
from pts_engine.policies.residuals import MAX_SCENARIOS, Residuals
from pts_engine.policies.saa import SampleAverage
from pts_engine.support.specification import require_distinct

Library = dict[str, Policy | Composite]
STAND_INS = ("blend", "seasonal_mean", "smooth_mixture", "pp_rf")
"""In the cost table, the first that the library has answers for a missing outside forecast."""


def choose_library(
    method: Method, timed: bool, extra: Mapping[str, Policy], auto: Library | None = None
) -> Library:
    """The policies that the method names, or else its preset's; the user's own; and the forecasts.

    `auto` replaces the default library, as that of series does.
    """
    paper, auto = paper_library(method.neighbours, method.forest_trees), auto or auto_library(timed)
    require_distinct("the built-in and the extra policies", [*(paper | auto), *extra])
    known = paper | auto | dict(extra)
    require_distinct("method.forecasts and the other policies", [*known, *method.forecasts])
    names = method.policies or list(paper if method.preset == "paper" else auto)
    require_distinct("method.policies", names)
    for name in (name for name in names if name not in method.forecasts):
        if not timed and name in auto_library(timed=True).keys() - known.keys():
            raise InputError(f"The policy {name!r} needs the preset auto and a time_column.")
        if name not in known:
            raise InputError(f"method.policies names no policy {name!r}. {suggestion(name, known)}")
    library = {name: known[name] for name in [*names, *extra] if name in known}
    stand_in = next((library[n] for n in STAND_INS if n in library), SampleAverage(MAX_SCENARIOS))
    return library | {name: Outside(at, stand_in) for at, name in enumerate(method.forecasts)}


def safe_policies(library: Library) -> list[str]:
    """Those that overfit least: SAA, and mixtures."""
    return [n for n, p in library.items() if isinstance(_unwrapped(p), SampleAverage | Mixture)]


def is_mixture(policy: Policy | Composite) -> bool:
    return isinstance(_unwrapped(policy), Mixture)


def effort(policy: Policy) -> float:
    """How long it takes to fit, where a forest takes 1. So does a policy of an unknown kind."""
    match policy:
        case Residuals(stages):
            return 0.3 + sum(s.depth**2 / 40 if isinstance(s, Boosting) else 0.1 for s in stages)
        case Recent(inner, share):
            return share * effort(inner)
        case SampleAverage() | Neighbours():
            return 0.02
        case Network():
            return 5.0
    return float(getattr(policy, "effort", 1.0))


def _unwrapped(policy: Policy | Composite) -> Policy | Composite:
    return (
        _unwrapped(policy.policy) if isinstance(policy, WithCertainties | WithOccasions) else policy
    )


def paper_library(neighbours: int = 5, trees: int = 5) -> Library:
    knn, forest = Neighbours(neighbours), Forest(trees)
    return {
        "saa": SampleAverage(),
        "ppt_knn": PointPrediction(knn),
        "pp_knn": knn,
        "ppt_rf": PointPrediction(forest),
        "pp_rf": forest,
        "ppt_nn": Network(),
    }


def auto_library(timed: bool) -> Library:
    gentle = Boosting(depth=4, rate=0.08, ridge=5.0)
    # The second stage refines the calm contexts, whose small errors the first one hardly sees.
    deep = (Boosting(depth=6, ridge=2.0), Boosting(depth=6, ridge=0.1, reweighted=True))
    forest = Forest(40, min_leaf=3, per_outcome=False, ranked=True, max_leaves=1000)
    boosting, log_boosting = Residuals(deep), Residuals(deep, logarithmic=True)
    shallow = Residuals((gentle,))
    linear = Residuals((Additive(), gentle))
    log_linear = Residuals((Additive(compounding=True), gentle), logarithmic=True)
    contextual: Library = {
        "knn": Neighbours(scaled=True),
        "forest": forest,
        "linear": Residuals((Additive(straight=True),)),
        "boosting": boosting,
        "log_boosting": log_boosting,
        "shallow_boosting": shallow,
        "linear_boosting": linear,
        "log_linear_boosting": log_linear,
        "sharp_mixture": Mixture((boosting, log_boosting, forest)),
        "smooth_mixture": Mixture((shallow, linear, log_linear)),
    }
    if timed:
        contextual["recent"] = Recent(shallow, share=0.25)
    return {"saa": SampleAverage()} | {
        n: WithCertainties(WithOccasions(p)) for n, p in contextual.items()
    }
