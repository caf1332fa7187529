"""Finding what separates the cells of a text file, and splitting its lines.

`csv.Sniffer` is of no use here: a title or a decimal comma misleads it.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator

from .cells import IsKnown, clean, is_number

SPACES = " "
# A cell between spaces. DuckDB gets this pattern too.
WORD = (
    r'"[^"]*"|[0-9]+ (?:or|and) (?:more|over|above|fewer|less)|[0-9]+ (?:to|[-–]) [0-9]+'
    r"|[<>≤≥]=? [0-9]+|[^ \t\r\n]+"
)
_WORD = re.compile(WORD)
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]*', re.IGNORECASE)


def find_separator(lines: list[str], is_known: IsKnown, decimal: str | None) -> str | None:
    """Return the separator, or None for a lone column."""
    if lines and (declared := _DECLARED.fullmatch(lines[0])) and declared[1] != '"':
        return declared[1]
    lines = [line[:10_000] for line in lines if line.strip()][:60]

    def telling(cells: list[str]) -> bool:
        return any(is_number(cell) or is_known(clean(cell)) for cell in cells)

    def score(separator: str) -> int:
        rows = [next(split([line], separator, strict=False), []) for line in lines]
        if separator == SPACES:
            rows = [row for row in rows if not any(cell.endswith((",", ";")) for cell in row[:-1])]
        return sum(len(row) > 1 and telling(row) for row in rows)

    scores: dict[str | None, int] = {separator: score(separator) for separator in "\t;|, "}
    scores[None] = sum(telling([line.strip().strip('"')]) for line in lines)
    if decimal == "," and scores[None] >= scores[","]:
        del scores[","]
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        return ","
    # Commas and spaces also occur within numbers, so they yield to a rival that is close.
    return next((rare for rare in "\t;|" if 3 * scores[rare] >= 2 * scores[best]), best)


def split(lines: Iterable[str], separator: str | None, strict: bool = True) -> Iterator[list[str]]:
    """Split lines into cells. Without `strict`, a quote left open swallows the rest in silence."""
    if separator == SPACES:
        return ([word.strip('"') for word in _WORD.findall(line)] for line in lines)
    return csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True, strict=strict)


def split_heading(line: str, width: int, is_known: IsKnown) -> list[str] | None:
    """Split a line between spaces into `width` names, which may have several words each."""
    line = line.strip().removeprefix("# ")  # as numpy.savetxt writes a header
    words = [word.strip('"') for word in _WORD.findall(line)]
    if any(map(is_number, words)):
        return None
    splits = [words, re.split(r"\s{2,}|\t", line)]
    for order in (-1, 1):  # the longest known names, and then the shortest
        joined, at = [], 0
        while at < len(words):
            ends = range(at + 2, min(at + 4, len(words)) + 1)[::order]
            end = next((end for end in ends if is_known(" ".join(words[at:end]))), at + 1)
            joined.append(" ".join(words[at:end]))
            at = end
        splits.append(joined)
    return next((names for names in splits if len(names) == width), None)
