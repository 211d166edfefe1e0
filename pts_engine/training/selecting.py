"""From a cost table to the trees that vote, as the preset has it."""

from collections.abc import Sequence

from pts_engine.method import Method
from pts_engine.selection.bagged import select_bagged
from pts_engine.selection.cost_table import CostTable, Selection
from pts_engine.selection.fold_wise import select_fold_wise
from pts_engine.support.arrays import Floats
from pts_engine.support.parallel import Runner

EXAMPLE_ROWS = 32


def select(table: CostTable, method: Method, run: Runner, safe: Sequence[int]) -> Selection:
    if method.preset == "paper":
        return select_fold_wise(table, method, run)
    return select_bagged(table, method, run, safe)


def examples_of(features: Floats) -> Floats:
    return features[:: len(features) // EXAMPLE_ROWS + 1].copy()
