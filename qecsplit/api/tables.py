"""Rows as a table that a notebook shows."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

_MOST_ROWS = 30


def _cell(value: object) -> str:
    return html.escape(f"{value:.3g}" if isinstance(value, float) else "" if value is None else str(value))


def html_table(rows: Sequence[Mapping[str, Any]], notes: Sequence[str] = ()) -> str:
    """With the columns that some row fills."""
    names = [name for name in (rows[0] if rows else ()) if any(row[name] not in (None, []) for row in rows)]
    lines = ["".join(f"<th>{_cell(name)}</th>" for name in names)]
    lines += ["".join(f"<td>{_cell(row[name])}</td>" for name in names) for row in rows[:_MOST_ROWS]]
    notes = [*[f"{_MOST_ROWS} of {len(rows):,} rows are shown."] * (len(rows) > _MOST_ROWS), *notes]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>" + "".join(
        f"<p>{_cell(note)}</p>" for note in notes
    )
