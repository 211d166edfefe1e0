"""The built-in policies, by name."""

from pts_engine.policies.forest import Forest
from pts_engine.policies.neighbours import Neighbours
from pts_engine.policies.network import Network
from pts_engine.policies.point import PointPrediction
from pts_engine.policies.protocol import Composite, Policy
from pts_engine.policies.saa import SampleAverage

Library = dict[str, Policy | Composite]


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
