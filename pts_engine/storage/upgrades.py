"""Rewrites the manifests of older formats as today's, so that nothing else has to know of them."""

from typing import Any


def upgrade(manifest: dict[str, Any]) -> None:
    if manifest["format_version"] < 3:
        _to_format_3(manifest)


def _to_format_3(manifest: dict[str, Any]) -> None:
    """Formats 1 and 2 left to the code what a model now states itself."""
    for entry in manifest["objects"]:
        fields = entry["fields"]
        match entry["tag"]:
            case "paths":
                del fields["width"]
            case "fitted":
                fields["demand"] = fields.pop("referee", None)
                # Models of stock, and only those, had a number for their rule.
                if isinstance(cover := fields.get("rule"), int | float):
                    fields["rule"] = _object("order_up_to", cover=cover)
                    program = manifest["objects"][fields["program"]["object"]]["fields"]
                    program["optimizers"] = {"mapping": _WAYS_OF_FORMAT_2}


def _object(tag: str, **fields: Any) -> dict[str, Any]:
    return {"tag": tag, "fields": fields}


_WAYS_OF_FORMAT_2 = {
    "marginal_3": _object("marginal_analysis", leftover_periods=3),
    "reorder_point": _object("reorder_point"),
}
"""They order by the first. The second plays a user's own rule in a backtest."""
