"""What a cell of a table may hold: a number, a censored time or a unit."""

import math
import re
import unicodedata

_TYPOGRAPHY = str.maketrans("−–‐‑‘’", "----''", "\u200b\u200e\u200f\u2060\ufeff")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_AFTER = re.compile(r"(?:>=?|≥)(.+)|(.+)\+")
_BEFORE = re.compile(r"(?:<=?|≤)(.+)")
_RANGES = (
    re.compile(r"[(\[](.+?)(?:;|, )(.+)[)\]]"),
    re.compile(r"[(\[]([^,]+),([^,]+)[)\]]"),
    re.compile(r"(.*?[0-9]) ?(?:-|\.\.\.?|to|—) ?([0-9.].*)"),
)
_LONGEST = 80  # of a censored time
OPEN_END = re.compile(r"|\*|-+|\.|\+?(inf|infinity|∞)|n/?a|nan|null|none", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[{][^0-9].*[)\]}]|[(\[]1[0-9 ,.^]*[a-z]+[)\]]|(in |1/)?("
    r"[mμunk]?s|secs?|(milli|micro)?seconds?|mins?|minutes?|k?h|hrs?|hours?|d|days?|w|wks?|weeks?"
    r"|mos?|mths?|months?|a|y|yrs?|years?|(op|operating|running|flight)\.? ?(h|hrs?|hours)|fh"
    r"|[km]?cyc(les?)?|revs?|revolutions|starts|demands|operations|ops|landings|shots"
    r"|k?m|mi|miles|kilomet(er|re)s|pcs|pieces|units|std|stunden|tage|monate|jahre|zyklen"
    r"|heures|jours|mois|ans|horas|días|meses|años)\.?"
)


def plain(cell: str) -> str:
    if not cell.isascii():  # NFKC mends wide digits and odd spaces, but would make 10² into 102
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c)
            for c in unicodedata.normalize("NFC", cell)
        ).translate(_TYPOGRAPHY)
    return cell.strip().strip("'")


def folded(text: str) -> str:
    """A name or label without what people vary freely: case, spacing, and 1.0 for 1."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(plain(text).casefold().split()))


def number(text: str, mark: str) -> float | None:
    """The value, if `text` is a number with this decimal mark."""
    if not _NUMBER[mark].fullmatch(text):
        return None
    bare = text.replace("," if mark == "." else ".", "").replace(" ", "").replace("'", "")
    value = float(bare.replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in _NUMBER.values())


def ends(cell: str) -> tuple[str, str]:
    """The texts of the times between which a unit failed. An open end is empty."""
    if len(cell) > _LONGEST or is_number(cell):
        return cell, cell
    if found := _AFTER.fullmatch(cell):
        return (found[1] or found[2]).strip(), ""
    if found := _BEFORE.fullmatch(cell):
        return "", found[1].strip()
    for form in _RANGES:
        if (found := form.fullmatch(cell)) and is_number(low := found[1].strip()):
            high = "" if OPEN_END.fullmatch(found[2].strip()) else found[2].strip()
            if not high or is_number(high):
                return low, high
    return cell, cell


def is_value(cell: str) -> bool:
    """Whether it is a number or a censored time. 2024-01 is neither, since a range rises."""
    if is_number(cell):
        return True
    low, high = ends(cell)
    if not (low and high):
        return is_number(low or high)
    pairs = ((number(low, mark), number(high, mark)) for mark in _NUMBER)
    return low != high and any(a is not None and b is not None and a < b for a, b in pairs)


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(folded(cell)))
