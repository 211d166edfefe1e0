"""What ways of deciding cost on the same rows. Training and backtests both find it out here."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from pts_engine.deciding.routing import Routing
from pts_engine.evaluation.ledger import Ledger
from pts_engine.evaluation.playing import Game
from pts_engine.evaluation.scoring import perfect_information, realise, realise_given
from pts_engine.inventory.system import System
from pts_engine.policies.protocol import Forecaster
from pts_engine.policies.series.order_up_to import OrderUpTo
from pts_engine.problems.parameters import Instances
from pts_engine.rows import Rows
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Bools, Floats
from pts_engine.support.parallel import Runner

COVERS = np.round(np.concatenate([np.arange(0.6, 2, 0.1), np.arange(2, 4.1, 0.25)]), 2)
"""The order-up-to levels that are tried. Fast movers need about 1, and slow ones several times."""


class Simulation:
    """For a problem that leaves nothing to later periods, so that all can be decided at once."""

    def __init__(self, solver: Solver, rows: Rows) -> None:
        self.solver, self.rows = solver, rows

    @staticmethod
    def of(solver: Solver, rows: Rows) -> "Simulation":
        system = rows.system
        return _WithStock(solver, rows, system) if system else Simulation(solver, rows)

    @property
    def independent(self) -> bool:
        """Whether no row's cost depends on another's decision."""
        return self.rows.groups is None

    @property
    def warming_up(self) -> Bools:
        """The rows whose cost is that of a made-up start."""
        return np.zeros(len(self.rows), bool)

    def ledgers(
        self, players: Mapping[str, Routing], reference: Routing | None, run: Runner
    ) -> dict[str, Ledger]:
        """A risk-averse problem needs a `reference` forecast."""
        calls = ((realise, name, each, self.solver, reference) for name, each in players.items())
        return dict(zip(players, run(calls), strict=True))

    def given(self, amounts: Floats, reference: Routing | None) -> Ledger:
        """Of the decisions that were really made."""
        return realise_given(self.solver, self.rows, amounts, reference)

    def perfect(self) -> Floats:
        return perfect_information(self.solver, self.rows)

    def tuned_rule(self) -> Forecaster | None:
        """The planner's rule that does best on these rows, if it is one that has to be played."""
        return None

    def apart(self, rule: Forecaster | None) -> Rows:
        """The rows as a cost table needs them: each on its own. `rule` is the tuned one."""
        if self.independent or self.rows.instances is None:
            return self.rows
        return replace(self.rows, instances=Instances(self.rows.instances.parameters))


class _WithStock(Simulation):
    def __init__(self, solver: Solver, rows: Rows, system: System) -> None:
        super().__init__(solver, rows)
        self._game = Game(solver, rows, system)

    @property
    def independent(self) -> bool:
        return False

    @property
    def warming_up(self) -> Bools:
        return self._game.warming_up

    def ledgers(
        self, players: Mapping[str, Routing], reference: Routing | None, run: Runner
    ) -> dict[str, Ledger]:
        # A team shares a solve in each period, which takes equally many scenarios. Two teams of
        # policies keep two cores busy.
        rules = [name for name, each in players.items() if isinstance(each.policies[0], OrderUpTo)]
        others = [name for name in players if name not in rules]
        teams = [team for team in (others[::2], others[1::2], rules) if team]
        played = run((self._game.ledgers, [players[name] for name in team]) for team in teams)
        return dict(zip(chain(*teams), chain(*played), strict=True))

    def given(self, amounts: Floats, reference: Routing | None) -> Ledger:
        return self._game.ledgers([], amounts)[0]

    def perfect(self) -> Floats:
        return np.zeros(len(self.rows))

    def tuned_rule(self) -> Forecaster:
        rules = [OrderUpTo(cover) for cover in COVERS.tolist()]
        ledgers = self._game.ledgers([Routing.of(rule, self.rows) for rule in rules])
        counted = counted_rows(self.rows, self.warming_up)
        return rules[int(np.argmin([each.costs[counted].sum() for each in ledgers]))]

    def apart(self, rule: Forecaster | None) -> Rows:
        """All policies start a row from the stock that the rule had."""
        assert rule is not None
        return self._game.rows_after(Routing.of(rule, self.rows))


def counted_rows(rows: Rows, warming_up: Bools) -> Bools:
    """Those with a known outcome, after the warm-up unless that leaves too few for an interval."""
    known = ~np.isnan(rows.outcomes[:, 0])
    return np.asarray(known & ~warming_up if (known & ~warming_up).sum() > 1 else known)
