"""Time zones. Demand follows the local clock, so a column's times are kept on one zone's clock."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

UTC = "UTC"
FITTING = 0.98
"""The share of a column's offsets that its zone must explain. Less suggests several places."""
FIRST_ROUND = 8
"""So many of the moments rule out most zones."""
WEEKS_AHEAD = 60
"""Over a year, so that both changes of the clocks are seen, even if their dates move."""


@cache
def zone_named(name: str) -> tzinfo:
    """The zone of a name such as `Europe/Berlin`, or of a fixed offset such as `+05:30`."""
    fixed = datetime.strptime(name, "%z").tzinfo if name[0] in "+-" else None
    return fixed or ZoneInfo(name)


def on_clock(moment: datetime, zone: str | None) -> datetime:
    """What the zone's clock shows at that moment. With no zone, its own clock is kept."""
    if moment.tzinfo is None:
        return moment
    return (moment.astimezone(zone_named(zone)) if zone else moment).replace(tzinfo=None)


def find_zone(moments: Sequence[datetime]) -> str | None:
    """A zone that has the offsets of these moments, or None if no single one has.

    Offsets seen in winter do not say whether summer time follows. Of the zones that fit, this
    takes one whose coming year is like that of the most others.
    """
    if not moments:
        return None
    usual, count = Counter(each.strftime("%z") for each in moments).most_common(1)[0]
    fixed = count >= FITTING * len(moments)
    if fixed and usual == "+0000":
        return UTC
    few = moments[:: len(moments) // FIRST_ROUND + 1]
    likely = [name for name in _places() if _share_fitting(name, few) > 0.5]
    shares = {name: _share_fitting(name, moments) for name in likely}
    best = max([FITTING, *shares.values()])
    futures = {name: offsets_ahead(name, max(moments)) for name in likely if shares[name] == best}
    if not futures:
        return f"{usual[:3]}:{usual[3:5]}" if fixed else None
    commonest = Counter(futures.values()).most_common(1)[0][0]
    return next(name for name, future in futures.items() if future == commonest)


def offsets_ahead(zone: str, start: datetime) -> tuple[timedelta | None, ...]:
    """The zone's offset from UTC in each week of the year after `start`."""
    weeks = (start + timedelta(weeks=week) for week in range(WEEKS_AHEAD))
    return tuple(each.astimezone(zone_named(zone)).utcoffset() for each in weeks)


def _share_fitting(name: str, moments: Sequence[datetime]) -> float:
    zone = zone_named(name)
    return sum(m.astimezone(zone).utcoffset() == m.utcoffset() for m in moments) / len(moments)


@cache
def _places() -> list[str]:
    """Well-known zones come first, since the first of several equal ones names them all."""
    known = ["America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"]
    known += ["Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney"]
    areas = ("Africa/", "America/", "Asia/", "Atlantic/", "Australia/", "Europe/", "Pacific/")
    others = sorted(name for name in available_timezones() if name.startswith(areas))
    return list(dict.fromkeys([*known, *others]))
