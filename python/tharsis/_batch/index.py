"""`index.html` and `index.csv`: each run with its verdict, worst first."""

import csv
import html
import io
import json
import os
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from urllib.parse import quote

from .records import PAGE, TABLE, Record, write_whole

VERDICTS = ("failed", "not run", "bad", "doubtful", "good")


@dataclass(frozen=True)
class Row:
    """Its fields are the columns of the CSV file."""

    name: str
    verdict: str
    text: str
    input: str
    report: str = ""
    scans: int | None = None
    not_ok_percent: float | None = None
    warnings: int | None = None
    length_m: float | None = None
    ate_m: float | None = None
    wall_s: float | None = None


FIGURES = {
    "scans": ("Scans", "d"),
    "not_ok_percent": ("Not ok, %", ".1f"),
    "warnings": ("Warnings", "d"),
    "length_m": ("Path, m", ".1f"),
    "ate_m": ("ATE, m", ".3f"),
    "wall_s": ("Time, s", ".1f"),
}


def row_of(record: Record, folder: Path) -> Row:
    if not record.summary:
        return Row(record.name, "failed" if record.error else "not run", record.error, record.input)
    try:
        summary = json.loads((folder / record.name / "summary.json").read_bytes())
    except (OSError, ValueError) as error:
        return Row(record.name, "failed", f"its result cannot be read ({error})", record.input)
    return Row(
        record.name,
        summary["verdict"]["grade"],
        summary["verdict"]["text"],
        record.input,
        f"{record.name}/report.html",
        summary["scans"],
        round(100 * (1 - summary["status"]["ok"] / summary["scans"]), 3),
        len(summary["warnings"]),
        summary["length_m"],
        summary.get("errors", {}).get("ate_m"),
        summary["wall_s"],
    )


def _table(rows: list[Row]) -> str:
    def as_text(value: object) -> object:
        """A spreadsheet would take these for a formula."""
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(column.name for column in fields(Row))
    writer.writerows(map(as_text, astuple(row)) for row in rows)
    return text.getvalue()


def _line(rank: int, row: Row) -> str:
    name = f"<bdi>{html.escape(row.name)}</bdi>"
    if row.report:
        name = f'<a href="./{quote(os.fsencode(row.report))}">{name}</a>'
    cells = [f"<td>{name}</td>", f'<td class="{row.verdict.replace(" ", "-")}" data-key="{rank}">{row.verdict}</td>']
    for key, (_, style) in FIGURES.items():
        value = getattr(row, key)
        cells.append("<td></td>" if value is None else f'<td class="figure" data-key="{value}">{value:{style}}</td>')
    cells += [f"<td>{html.escape(row.text)}</td>", f'<td class="path">{html.escape(row.input)}</td>']
    return f"<tr>{''.join(cells)}</tr>\n"


def _page(rows: list[Row]) -> str:
    counts = [(sum(row.verdict == verdict for row in rows), verdict) for verdict in VERDICTS]
    titles = ["Recording", "Verdict", *(title for title, _ in FIGURES.values()), "Why", "Input"]
    head = "".join(f'<th scope="col"><button>{title}</button></th>' for title in titles)
    return (
        Path(__file__).with_name("page.html").read_text("utf-8")
        + f"<h1>{', '.join(f'{count} {verdict}' for count, verdict in counts if count)}</h1>\n"
        + f'<p>Worst first. Click a heading to sort, or a name for its report. <a href="{TABLE}">{TABLE}</a></p>\n'
        + f"<table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n"
        + "".join(_line(rank, row) for rank, row in enumerate(rows))
        + "</tbody>\n</table>\n</body>\n</html>\n"
    )


def write(rows: Iterable[Row], folder: Path) -> None:
    def badness(row: Row) -> tuple[int, float, int, str]:
        return VERDICTS.index(row.verdict), -(row.not_ok_percent or 0), -(row.warnings or 0), row.name

    ordered = sorted(rows, key=badness)
    write_whole(folder / TABLE, _table(ordered))
    write_whole(folder / PAGE, _page(ordered))
