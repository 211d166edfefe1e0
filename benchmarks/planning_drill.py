"""The fault drill's planner: day after day, uploads, an undoing, and a plan that is approved."""

import threading
from collections import Counter
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

MODEL, ITEMS, FIRST_DAY = "planned", [f"item {at}" for at in range(20)], date(2025, 1, 1)
LEARNED_DAYS = 30
PROBLEM = {
    "kind": "replenishment", "outcome": "units", "integer": True, "lead_time": 1,
    "holding_cost": 0.1, "shortage_cost": 2,
}  # fmt: skip


def sales(day: int) -> list[dict[str, Any]]:
    when = str(FIRST_DAY + timedelta(day))
    return [
        {"date": when, "item": item, "units": 5 + (day * at) % 7} for at, item in enumerate(ITEMS)
    ]


class Planner:
    def __init__(self, call: Callable[..., Any]) -> None:
        """`call` tries again until a replica has answered, so a request may come several times."""
        self._call, self._path = call, f"/models/{MODEL}"
        self.uploads: dict[str, bool] = {}
        """Those of stock that were acknowledged, each with whether it was taken back."""
        self.approved: dict[str, str] = {}
        """By date. A plan's first line was changed to the number of its day."""
        self.misread = 0

    def training(self) -> dict[str, Any]:
        rows = [row for day in range(LEARNED_DAYS) for row in sales(day)]
        series, method = {"keys": ["item"]}, {"policies": ["seasonal_mean"], "folds": 2}
        return {
            "name": MODEL,
            "problem": PROBLEM,
            "data": {"rows": rows},
            "series": series,
            "method": method,
        }

    def keep_planning(self, over: threading.Event) -> None:
        day = LEARNED_DAYS
        while not over.wait(0.2):
            self._count(day % 9, undo=False)
            self._count(1000, undo=True)
            plan = self._call("POST", f"{self._path}/plans", json={})
            line = self._call("PATCH", f"/plans/{plan['id']}/lines/1", json={"quantity": day})
            self.misread += line["on_hand"] != day % 9
            self._call("POST", f"/plans/{plan['id']}/approve")
            self.approved[plan["date"]] = plan["id"]
            self._call("POST", f"{self._path}/actuals", json={"data": {"rows": sales(day)}})
            day += 1

    def broken(self) -> dict[str, int]:
        uploads = {
            n["id"]: bool(n["undone_at"]) for n in self._all("uploads") if n["table"] == "stock"
        }
        approved = {n["id"] for n in self._all("plans") if n["status"] != "draft"}
        decisions = self._all("decisions")
        recorded = Counter(each["inputs"]["date"] for each in decisions)
        changed = {
            n["inputs"]["date"]: n["decision"]["units"]
            for n in decisions
            if n["inputs"]["item"] == ITEMS[0]
        }
        days = {when: (date.fromisoformat(when) - FIRST_DAY).days for when in self.approved}
        return {
            "uploads or undoings lost or doubled": len(uploads.items() ^ self.uploads.items()),
            "plans made from other stock than the standing upload's": self.misread,
            "approvals lost or doubled": len(approved ^ {*self.approved.values()}),
            "plans half recorded": sum(recorded[n] != len(ITEMS) for n in {*recorded, *days}),
            "changed lines lost": sum(changed.get(when) != day for when, day in days.items()),
        }

    def _count(self, quantity: int, undo: bool) -> None:
        rows = [{"item": item, "quantity": quantity} for item in ITEMS]
        upload = self._call("PUT", f"{self._path}/tables/stock", json={"data": {"rows": rows}})[
            "id"
        ]
        if undo:
            self._call("DELETE", f"{self._path}/uploads/{upload}")
        self.uploads[upload] = undo

    def _all(self, resource: str) -> list[dict[str, Any]]:
        path, found = f"{self._path}/{resource}?limit=1000&offset=", list[dict[str, Any]]()
        while page := self._call("GET", f"{path}{len(found)}")["items"]:
            found += page
        return found
