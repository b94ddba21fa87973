"""The chronology section of NOAA's template for palaeoclimate data."""

import itertools
import re

from xinterp.tables.cells import is_measurement

_START = re.compile(r"#\s*Chronology(_Information)?\s*(:.*)?$", re.I)
_END = re.compile(r"#\s*(-{5,}|Variables\s*$|Data\s*:)", re.I)
_GAP = re.compile(r"\t|,|;|\s{2,}")


def ends_in_chronology(comments: list[str]) -> bool:
    """Whether a table below these comments lies in that section."""
    marks = [text for text in comments if _START.match(text) or _END.match(text)]
    return bool(marks and _START.match(marks[-1]))


def commented_chronology(comments: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The numbered lines of a table that the section holds behind #, without that mark."""
    rest = itertools.dropwhile(lambda place: not _START.match(place[1]), comments)
    lines = itertools.islice(rest, 10_000)
    section = itertools.takewhile(lambda place: not _END.match(place[1]), lines)
    filled = [(line, row) for line, text in section if (row := text.lstrip("# ")).strip("\t -=")]
    rows = [i for i, (_, text) in enumerate(filled) if _is_row(text)]
    if not rows:
        return []
    # The heading, and perhaps a row of units, lie just above. Rows of words may lie among them.
    width, first = _width(filled[rows[0]][1]), rows[0]
    while first and _width(filled[first - 1][1]) >= max(0.6 * width, 2):
        first -= 1
    return filled[first - (first == rows[0] > 0) : rows[-1] + 1]


def _width(text: str) -> int:
    return text.count("\t") + 1 if "\t" in text else len(_GAP.split(text.strip()))


def _is_row(text: str) -> bool:
    """Two numbers among its cells, or else mostly numbers among its words."""
    cells, words = _GAP.split(text), text.split()
    if sum(is_measurement(cell.strip()) for cell in cells) > 1:
        return True
    return len(words) > 2 and sum(map(is_measurement, words)) > len(words) / 2
