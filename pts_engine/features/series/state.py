"""What a model keeps of its series."""

from dataclasses import dataclass, field
from typing import Any

from pts_engine.features.series.featurizer import Featurizer
from pts_engine.features.series.items import Items
from pts_engine.features.series.lead_times import LeadTimes
from pts_engine.features.series.panel import Panel, Past
from pts_engine.storage.packing import storable


@storable("series_state")
@dataclass(frozen=True)
class SeriesState:
    featurizer: Featurizer
    panel: Panel
    """The end of the training table, and whatever was added since."""
    settings: dict[str, Any]
    """The `Series` that it was trained with."""
    trained_until: int
    """The last period with an outcome in training."""
    lead_times: LeadTimes | None = field(default=None, kw_only=True)
    items: Items | None = field(default=None, kw_only=True)
    later_items: Items | None = field(default=None, kw_only=True)
    """Those that a service has stored since training, which outrank them."""

    @property
    def horizon(self) -> int:
        return int(self.settings["horizon"])

    def past(self) -> Past:
        return Past.of(self.panel, self.featurizer.pooled_keys)
