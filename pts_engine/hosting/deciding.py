"""What a service does with a loaded model, beside its public methods."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from pts_engine.datasets.dataset import Dataset
from pts_engine.deciding.prescription import Prescription
from pts_engine.deciding.rounding import figure, rounded_decisions
from pts_engine.deciding.sheet import sheet
from pts_engine.features.inputs import Dicts
from pts_engine.features.parameters import untied_warnings
from pts_engine.features.reader import Holdings
from pts_engine.features.records import Records
from pts_engine.features.series import timeline as series
from pts_engine.features.series.history import HistoryReader
from pts_engine.features.series.holdings import supplied_by
from pts_engine.features.series.items import Items
from pts_engine.features.series.lead_times import LeadTimes
from pts_engine.features.series.timeline import Upcoming
from pts_engine.model import MetaPolicy, decider_of
from pts_engine.monitoring.entries import Entry, Yardsticks, entries_of
from pts_engine.prescribing import Options, answer, prescribe
from pts_engine.support.parallel import Progress

if TYPE_CHECKING:
    from pts_engine.tables.table import Table


class Hosted:
    """A history may be anything that `MetaPolicy` takes, or `Records` that were read already."""

    def __init__(self, model: MetaPolicy) -> None:
        self._model, self._decider = model, decider_of(model)
        self.has_series = self._decider.fitted.series is not None

    @property
    def history_reader(self) -> HistoryReader:
        return self._decider.history_reader

    @property
    def lead_times(self) -> LeadTimes | None:
        """Those learned from receipts, which `train` takes in their place."""
        state = self._decider.fitted.series
        return state.lead_times if state else None

    @property
    def items(self) -> Items | None:
        """Those of training, which `train` takes in the place of their table."""
        state = self._decider.fitted.series
        return state.items if state else None

    @property
    def side_values(self) -> list[str]:
        """The columns of a table beside the sales that hold numbers or times, and not labels."""
        tied = (each.name for each in self._decider.reader.tied_columns)
        names = "quantity", "expires", "counted", "due", "ordered", "received", "ends", *tied
        return [name for name in names if name not in self._model.label_columns]

    @property
    def row_values(self) -> list[str]:
        """The same, of a table of rows to decide."""
        return [each.name for each in self._model.covariates if each.type != "category"]

    def period_text(self, period: int) -> str:
        return self._decider.reader.period.text(period)

    def warm_up(self) -> None:
        self._decider.warm_up()

    def table(self, data: Any) -> "Table":
        """The rows, reshaped as the training file was if they need it."""
        return self._decider.table(data)

    def reading_warnings(self, table: "Table") -> list[str]:
        """The table's warnings, less those that the model's own spelling settles."""
        columns = [each.column for each in self._decider.reader.encoder.covariates]
        untied = untied_warnings(self._model.problem, (column.name for column in table.columns))
        return [*table.notes, *table.doubts_under(columns), *untied]

    def prescribe(
        self, rows: Any, history: Any, options: Options, progress: Progress | None = None
    ) -> list[Prescription]:
        return prescribe(self._decider, rows, history, options, progress)

    def prescribe_at_once(
        self, row: Mapping[str, Any], parameters: Mapping[str, float] | None, policy: str | None
    ) -> Prescription | None:
        """None if the answer may take over a few milliseconds."""
        return self._decider.answer_at_once(row, parameters, policy)

    def prescribe_for_record(
        self,
        rows: "Dicts | Table",
        history: Any,
        options: Options,
        today: datetime,
        progress: Progress | None = None,
        warnings: Sequence[str] = (),
    ) -> tuple[list[Prescription], list[Entry]]:
        """Also gives what to keep of each. `options` must ask for the outlook, and each answer
        gets the `warnings`."""
        rows = self._decider.cells(rows)
        request = self._decider.read(rows, history, options.parameters, options.holdings)
        yardsticks = Yardsticks(self._decider, request, options.parameters)
        answers = answer(self._decider, request, options, progress, yardsticks.add)
        for each in answers if warnings else ():
            each.warnings = [*each.warnings, *warnings]
        return answers, entries_of(self._decider, rows, request, answers, yardsticks, today)

    def prescribe_unseen(
        self, rows: Dicts, history: Any, options: Options
    ) -> list[Prescription | None]:
        """With None for a row whose outcomes the model was trained on."""
        request = self._decider.read(rows, history, options.parameters, options.holdings)
        answers, state = answer(self._decider, request, options), self._decider.fitted.series
        if state is None or request.records is None:
            return list(answers)
        unseen = request.records.periods > state.trained_until
        return [each if new else None for each, new in zip(answers, unseen, strict=True)]

    def rounded_decisions(
        self,
        table: "Dicts | Table",
        answers: Sequence[Prescription],
        parameters: Mapping[str, float],
        holdings: Holdings | None = None,
    ) -> list[list[float]]:
        # Orders are rounded whatever the stock, whose columns the table may then lack.
        supplied = dict.fromkeys(supplied_by(holdings, self._model.problem, parameters), 0.0)
        items = holdings and holdings.items
        return rounded_decisions(self._decider, table, answers, {**parameters, **supplied}, items)

    def upcoming(self) -> Upcoming | None:
        """For series: the first period that is yet to be decided, and the series to decide."""
        state = self._decider.fitted.series
        return series.upcoming(state) if state else None

    def timeline(self, row: Mapping[str, Any], before: int, after: int) -> series.Timeline:
        """The past of a row's series, and the periods to come."""
        return series.timeline(self._decider.series_reader.state, row, before, after)

    def lead_time(self, row: Mapping[str, Any]) -> int:
        """The periods until a row's order is on the shelf."""
        system = self._decider.read([row], None, None).rows.system
        return int(system.lead_time[0]) if system else 0
