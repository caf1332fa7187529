"""Every table on one page that needs no other file, with its differences marked."""

from __future__ import annotations

from base64 import b64encode
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from ._cells import IMPORTS, Cell, Source, Table
from ._output import COUNTED, KINDS, MARKS, all_records, in_the_source

_TITLE = "The published tables, recomputed"
_LEGEND = """<p>Each number was computed by claimcounts. A plain one rounds to what the source
prints. Where the source prints another, that stands below it, with a mark and the number of a
note under the table. In a table of formulas, the source's number is its formula as printed,
evaluated at a test point.</p>
<ul class="legend">
<li><span class="corrected"># corrected</span> The scan is misread or illegible. Its value is shown
with our reading, and the cell is not counted as a match.
<li><span class="explained">* explained</span> Following the stated cause gives the printed digits.
<li><span class="unexplained">? unexplained</span> The difference is known, and no cause is proved.
<li><span class="counted elsewhere">~ counted elsewhere</span> An unexplained difference that an
earlier table shows and counts.
<li><span class="mismatch">! mismatch</span> Anything else. The run then fails.
<li><span class="unprinted">not printed</span> The source has no number to compare.
<li><span class="copied">copied</span> Taken from the source, and not recomputed.
</ul>"""
_CALLS = f"""<p>Under each table are lines that compute our side of it. Type them at
Python's prompt, after these imports:</p>
<pre>{IMPORTS}</pre>"""


def render(sources: Sequence[Source]) -> str:
    """Give the page, with the source that has the most tables first."""
    sources = sorted(sources, key=lambda source: -len(source.tables))
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_TITLE}</title>\n<style>\n{style}</style>\n<h1>{_TITLE}</h1>",
        _LEGEND,
        _overview(sources),
        _CALLS,
        _contents(sources),
    ]
    for source in sources:
        parts.append(f'<h2 id="{escape(source.name)}">{escape(source.title)}</h2>')
        parts += [_table(table, _anchor(source, table)) for table in source.tables]
        if source.figures:
            parts.append(
                '<h3>Figures</h3>\n<img alt="The tabulated probabilities, as bar charts" '
                f'src="data:image/png;base64,{b64encode(source.figures).decode()}">'
            )
    return "\n".join([*parts, "</html>\n"])


def _overview(sources: Sequence[Source]) -> str:
    rows = []
    for source in sources:
        tally = Counter((record["kind"], record["status"]) for record in all_records(source))
        label = f'<a href="#{escape(source.name)}">{escape(source.title.split(",")[0])}</a>'
        for kind, words in KINDS.items():
            counts = {status: tally[kind, status] for status in COUNTED}
            if any(counts.values()):
                cells = [f'<td class="{s}">{n}' if n else "<td>0" for s, n in counts.items()]
                rows.append(_row(label, [f'<td class="words">{words}', *cells]))
                label = ""
    return _grid(["", *COUNTED], rows)


def _anchor(source: Source, table: Table) -> str:
    return escape(f"{source.name}-{table.file_name}")


def _contents(sources: Sequence[Source]) -> str:
    parts = ["<nav>\n<h2>Contents</h2>"]
    for source in sources:
        parts.append(f'<p><a href="#{escape(source.name)}">{escape(source.title)}</a></p>\n<ul>')
        parts += [
            f'<li><a href="#{_anchor(source, table)}">{escape(table.title)}</a>'
            for table in source.tables
        ]
        parts.append("</ul>")
    return "\n".join([*parts, "</nav>"])


def _table(table: Table, anchor: str) -> str:
    notes: dict[tuple[str, str], int] = {}

    def entry(cell: Cell | str) -> str:
        if isinstance(cell, str):
            return f'<td class="copied">{escape(cell)}' if cell else "<td>"
        opening = f'<td class="{cell.status}">{escape(cell.shown)}'
        if cell.status in ("match", "unprinted"):
            return opening
        reason = cell.reason or "nothing accounts for the difference"
        number = notes.setdefault((cell.status, reason), len(notes) + 1)
        printed = escape(in_the_source(cell)).replace("; ", ";<br>")
        mark = f"<sup>{MARKS[cell.status]}{number}</sup>"
        return f'{opening}<small title="{escape(reason)}">[{printed}]{mark}</small>'

    def head(label: str) -> str:
        formula = table.formulas.get(label)
        return escape(label) + (
            f'<span class="formula">{escape(formula)}</span>' if formula else ""
        )

    rows = [_row(head(label), map(entry, cells)) for label, cells in table.rows.items()]
    items = [
        f'<li><span class="{status}">{MARKS[status]}{number}</span> {escape(reason)}'
        for (status, reason), number in notes.items()
    ]
    items += [f"<li>{head(label)}" for label in table.formulas if label not in table.rows]
    parts = [f'<h3 id="{anchor}">{escape(table.title)}</h3>']
    if table.note:
        parts.append(f"<p>{escape(table.note)}</p>")
    parts.append(_grid(table.columns, rows))
    if items:
        parts += ['<ul class="notes">', *items, "</ul>"]
    if table.call:
        parts.append(f"<pre>{escape(table.call)}</pre>")
    return "\n".join(parts)


def _row(label: str, cells: Iterable[str]) -> str:
    return f'<tr><th scope="row">{label}{"".join(cells)}'


def _grid(columns: Sequence[str], rows: Sequence[str]) -> str:
    heads = "".join(f'<th scope="col">{escape(column)}' for column in columns)
    head = f"<thead><tr><td>{heads}</thead>" if any(columns) else ""
    return "\n".join([f'<div class="grid"><table>{head}<tbody>', *rows, "</tbody></table></div>"])
