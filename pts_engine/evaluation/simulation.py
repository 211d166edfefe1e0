"""What ways of deciding cost on the same rows. Training and backtests both find it out here."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Self

import numpy as np

from pts_engine.deciding.routing import Routing
from pts_engine.evaluation.ledger import Ledger
from pts_engine.evaluation.playing import Game
from pts_engine.evaluation.scoring import perfect_information, realise, realise_given
from pts_engine.problems.parameters import Instances
from pts_engine.rows import Rows
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Bools, Floats
from pts_engine.support.parallel import Runner


class Simulation:
    """For a problem that leaves nothing to later periods, so that all can be decided at once."""

    def __init__(self, solver: Solver, rows: Rows) -> None:
        self.solver, self.rows = solver, rows

    @staticmethod
    def of(solver: Solver, rows: Rows) -> "Simulation":
        return (WithStock if rows.problem.carries_stock else Simulation)(solver, rows)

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

    def under(self, solver: Solver) -> Self:
        """For the decisions of another model, which has its own ways of ordering."""
        other = copy.copy(self)
        other.solver = solver
        return other

    def apart(self) -> Rows:
        """The rows as a cost table needs them: each on its own."""
        if self.independent or self.rows.instances is None:
            return self.rows
        return replace(self.rows, instances=Instances(self.rows.instances.parameters))


class WithStock(Simulation):
    def __init__(self, solver: Solver, rows: Rows) -> None:
        super().__init__(solver, rows)
        system = rows.system
        assert system is not None
        self._game = Game(rows, system)
        self.before_arrival = self._game.before_arrival

    @property
    def independent(self) -> bool:
        return False

    @property
    def warming_up(self) -> Bools:
        return self._game.warming_up

    def ledgers(
        self, players: Mapping[str, Routing], reference: Routing | None, run: Runner
    ) -> dict[str, Ledger]:
        # A team shares a solve in each period, which takes equally many scenarios. Two teams keep
        # two cores busy.
        first = np.arange(1)
        rules = [n for n, p in players.items() if p.take(first).scenarios().values.shape[1] == 1]
        others = [name for name in players if name not in rules]
        teams = [team for each in (others, rules) for team in (each[::2], each[1::2]) if team]
        played = run(
            (self._game.ledgers, self.solver, [players[n] for n in team]) for team in teams
        )
        return dict(zip(chain(*teams), chain(*played), strict=True))

    def given(self, amounts: Floats, reference: Routing | None) -> Ledger:
        return self._game.ledgers(self.solver, [], amounts)[0]

    def perfect(self) -> Floats:
        return np.zeros(len(self.rows))


def counted_rows(rows: Rows, warming_up: Bools) -> Bools:
    """Those with a known outcome, after the warm-up unless that leaves too few for an interval."""
    known = ~np.isnan(rows.outcomes[:, 0])
    return np.asarray(known & ~warming_up if (known & ~warming_up).sum() > 1 else known)
