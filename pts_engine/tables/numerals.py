"""Numbers as people write them. The patterns suit both Python's `re` and Arrow's RE2."""

import re
import unicodedata
from decimal import Decimal

from pts_engine.tables.options import DecimalMark

OTHER_MARK: dict[DecimalMark, DecimalMark] = {".": ",", ",": "."}


def _pattern(decimal: str, thousands: str) -> str:
    groups = rf"[1-9][0-9]{{0,2}}(?:[{thousands} '][0-9]{{3}})+"
    indian_groups = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    whole = rf"(?:[0-9]+|{groups}|{indian_groups})"
    return rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"


NUMBER = {mark: _pattern(mark, other) for mark, other in OTHER_MARK.items()}
"""By decimal mark."""
TWO_WAYS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
"""Its one mark may set off either decimals or thousands."""
PERCENT = "%"
DASHES = ("-", "--", "\N{EN DASH}", "\N{EM DASH}")
ACCOUNTING_ZERO = " -   "
"""As Excel saves it: the spaces stand for the cents."""

_NUMBER = {mark: re.compile(pattern) for mark, pattern in NUMBER.items()}
_TWO_WAYS = re.compile(TWO_WAYS)
_CURRENCY_WORDS = (
    r"[kK]r\.?|zł|Kč|Ft|lei|TL|SEK|NOK|DKK|PLN|CZK|HUF|RON|TRY|RUB|UAH"
    r"|JPY|CNY|KRW|INR|SGD|HKD|AUD|NZD|CAD|MXN|BRL|ZAR"
)
_UNIT = re.compile(
    r"%|(?:R|US|AU?|CA?|NZ|HK|MX)?\$|[€£¥₹₩₽₺₴₪₫₱฿円元]"
    # CAD100 and TL-1 are more likely products.
    rf"|(?:USD|EUR|GBP|CHF|(?:{_CURRENCY_WORDS})(?!\w))(?!-\d)"
)
_NO_CENTS = re.compile(r"(?<=\d)[.,]--?$")
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_TYPOGRAPHY = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{RIGHT SINGLE QUOTATION MARK}", "---'"
)


class AmbiguousError(ValueError):
    """The cell can be read in two ways. The message gives both."""


def split_unit(text: str) -> tuple[str, str]:
    """The bare numeral with a leading sign, and its currency or percent sign if it has one."""
    text, unit = unicodedata.normalize("NFKC", text).strip().translate(_TYPOGRAPHY), ""
    if found := _UNIT.search(text):
        before, after = text[: found.start()].rstrip(), text[found.end() :].lstrip()
        if not (before.strip("(+-") and after.strip(")-")):
            text, unit = before + after, found[0]
    if text == "-" and unit not in ("", PERCENT):
        return "0", unit
    text = _NO_CENTS.sub("", text)  # 12,- is a round price, and not a negative one.
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    return text, unit


def is_numeral(bare: str) -> bool:
    return any(pattern.fullmatch(bare) for pattern in _NUMBER.values())


def read_numeral(bare: str, decimal: DecimalMark | None, grouped: bool) -> float:
    """Its only reading, or the one that `decimal` and `grouped` (has thousands marks) select."""
    mark = decimal or "."
    if mark not in bare and not grouped and _TWO_WAYS.fullmatch(bare):
        raise AmbiguousError(two_readings(bare))
    for candidate in (mark, OTHER_MARK[mark]):
        if _NUMBER[candidate].fullmatch(bare):
            digits = re.sub(f"[{OTHER_MARK[candidate]} ']", "", bare)
            return float(digits.replace(",", "."))
    raise ValueError


def hundredth(number: float) -> float:
    """Exactly what a spreadsheet holds for the percentage: 1.1 / 100 is not 0.011."""
    return float(Decimal(repr(number)).scaleb(-2))


def two_readings(bare: str) -> str:
    return f"{bare.replace(',', '.')} or {re.sub('[.,]', '', bare)}"
