"""Finds a text file's encoding."""

import codecs
import re
from collections import deque
from itertools import islice

import charset_normalizer

from pts_engine.errors import InputError

_MARKS = {  # UTF-32 comes first, since one of its marks starts like one of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "koi8_r"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp850", "mac_roman", _WESTERN]
_REMEDY = "Set the option encoding (--encoding), or save the file as UTF-8."


def as_utf8(content: bytes, stated: str | None) -> tuple[bytes, list[str]]:
    """The text in UTF-8 with no mark, and a warning if its encoding had to be guessed."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding, notes = marked or stated or _unmarked_utf16(content), []
    if encoding is None and not _is_utf8(content):
        _require_text(content)
        encoding, example = _code_page(content)
        notes.append(
            f"The file is not UTF-8. It was read as {encoding}, which gives {example!r}. "
            "If that looks wrong, set the option encoding (--encoding)."
        )
    if encoding is not None:
        content = _recoded(content, encoding)
    _require_text(content)
    # Old Windows programs end a file with Ctrl-Z.
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), notes


def _recoded(content: bytes, encoding: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(f"Line {line} is not valid {encoding}. {_REMEDY}") from None
    except UnicodeError:
        raise InputError(f"The file is not valid {encoding}. {_REMEDY}") from None


def _require_text(content: bytes) -> None:
    if b"\0" in content:
        raise InputError(
            "The file is not a table in a known format: it holds binary data. Send CSV, TSV, xlsx, "
            "xls, ods, Parquet, JSON or JSON Lines."
        )


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and delimiters leave every other byte zero."""
    even, odd = content[0:4096:2], content[1:4096:2]
    for high, low, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if high.count(0) > len(high) / 4 + 4 * low.count(0):
            return encoding
    return None


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    pieces = (content[at : at + 2**20] for at in range(0, len(content), 2**20))
    try:
        deque(codecs.iterdecode(pieces, "utf-8"), maxlen=0)  # Whole, it could take 4 bytes for 1.
    except UnicodeDecodeError:
        return False
    return True


def _code_page(content: bytes) -> tuple[str, str]:
    """The likeliest code page, and a word as it reads in that."""
    starts = (found.start() for found in islice(re.finditer(rb"[\x80-\xff]+", content), 2000))
    words = list(dict.fromkeys(_word_at(content, start) for start in starts))
    if 2 * sum(map(_is_utf8, words)) >= len(words):
        return "utf-8", ""  # Damaged or mixed, which decoding will report by its line.
    sample, encoding = b" ".join(words), _WESTERN
    # Statistics mislead on a few accents and degree signs, so they are asked only about more.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    return encoding, words[0].decode(encoding, errors="replace")


def _word_at(content: bytes, start: int) -> bytes:
    before = re.split(rb"[\x00-\x40]", content[max(start - 60, 0) : start])[-1]
    return before + re.split(rb"[\x00-\x3f]", content[start : start + 600])[0]
