"""Public tables of many series. docs/quality.md names their sources."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pts_engine import MetaPolicy, train
from pts_engine.support.arrays import Bools, Floats

PRICE, COST = 10, 1


@dataclass(frozen=True)
class Case:
    file: str
    keys: tuple[str, ...]
    time: str
    outcome: str
    period: str

    def read(self, folder: Path) -> pd.DataFrame:
        """As a long table, in time order."""
        table = pd.read_csv(folder / self.file)
        if self.time not in table:
            table = table.melt(list(self.keys), var_name=self.time, value_name=self.outcome)
            table[self.time] = pd.to_datetime(table[self.time])
        table = table.dropna(subset=self.outcome)
        return table.sort_values([self.time, *self.keys], ignore_index=True)

    def complete(self, table: pd.DataFrame, periods: int) -> pd.DataFrame:
        """The last periods, by date, of the series that have no gap in them."""
        table = table.assign(**{self.time: pd.to_datetime(table[self.time])})
        table = table[table[self.time] >= np.unique(table[self.time])[-periods]]
        counts = table.groupby(list(self.keys))[self.time].transform("size")
        return pd.DataFrame(table[counts == periods]).reset_index(drop=True)

    def past(self, table: pd.DataFrame) -> Bools:
        """The rows of the first three quarters of the periods."""
        times, periods = np.unique(table[self.time], return_inverse=True)
        return periods < len(times) * 3 // 4

    def train(self, table: pd.DataFrame, sold_out: str | None = None, **method: Any) -> MetaPolicy:
        item = {"outcome": self.outcome, "price": PRICE, "cost": COST}
        return train(
            table,
            {"kind": "newsvendor", "items": [item]},
            time_column=self.time,
            series={"keys": list(self.keys), "sold_out": sold_out},
            method=method,
        )

    def orders(self, model: MetaPolicy, future: pd.DataFrame, policy: str | None = None) -> Floats:
        """Each period is decided knowing all earlier outcomes."""
        plan = model.plan(future.drop(columns=self.outcome), history=future, policy=policy)
        return plan[self.outcome].to_numpy()


def losses(orders: Floats, demand: Floats) -> Floats:
    """Each row's profit lost against knowing the demand."""
    return np.maximum(COST * (orders - demand), (PRICE - COST) * (demand - orders))


BAKERY = Case("bakery.csv.gz", ("store", "product"), "date", "demand", "day")
ORANGE_JUICE = Case("orange_juice.csv.gz", ("store", "brand"), "week", "ounces", "week")
CAR_PARTS = Case("car_parts.csv", ("part",), "month", "units", "month")
