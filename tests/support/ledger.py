"""What decisions cost, worked out by hand. It shares no code with the engine."""

import numpy as np
import pandas as pd

from tests.support.series import orders


def one_shot(cost):
    """For a problem whose `cost(decision, demand)` leaves nothing to the next day."""

    def keep(table, decide, close=None):
        days = []
        for _, day in table.groupby("date"):
            made = decide(day)
            days.append(day.assign(order=made, cost=cost(made, day.units)))
            if close:
                close(day)
        return pd.concat(days)

    return keep


def carried_over(problem):
    """For replenishment with the column `stock`, and `review` if the problem takes that."""

    def keep(table, decide, close=None):
        shelf, due, next_order, entries = {}, {}, {}, []
        deliveries = [each["column"] for each in problem.get("in_transit", [])]
        for now, (_, day) in enumerate(table.groupby("date")):
            for row in day.itertuples():
                shelf.setdefault(row.item, row.stock)
            asked = day[[next_order.get(item, 0) <= now for item in day.item]]
            stock = {"stock": [shelf[item] for item in asked.item]}
            for ahead, name in enumerate(deliveries):
                stock[name] = [due.get((item, now + ahead), 0) for item in asked.item]
            made = dict(
                zip(asked.item, decide(asked.assign(**stock)) if len(asked) else [], strict=True)
            )
            for row in day.itertuples():
                if row.item in made:
                    next_order[row.item] = now + getattr(
                        row, "review", problem.get("review_period", 1)
                    )
                    due[row.item, now + problem["lead_time"]] = made[row.item]
                available = shelf[row.item] + due.get((row.item, now), 0)
                left, short = max(available - row.units, 0), max(row.units - available, 0)
                shelf[row.item] = left - short * problem.get("backorders", False)
                cost = problem["holding_cost"] * left + problem["shortage_cost"] * short
                cost += problem.get("order_cost", 0) * (made.get(row.item, 0) > 0)
                served = min(max(available, 0), row.units)
                entries.append((row.Index, made.get(row.item, 0), cost, served, left))
            if close:
                close(day)
        columns = ["row", "order", "cost", "served", "left"]
        return table.join(pd.DataFrame(entries, columns=columns).set_index("row"))

    return keep


def by_model(model, history, **options):
    return lambda rows: orders(
        model.prescribe_many(rows, history=history if model.series else None, **options)
    )


def fill_rate(ledger):
    return np.sum(ledger.served) / np.sum(ledger.units)
