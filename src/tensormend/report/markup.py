"""Pieces of HTML. Each function takes plain text and escapes it, so nothing else in the package writes a tag."""

import base64
import html
import io
import math
import warnings
from collections.abc import Iterable, Sequence
from importlib.resources import files
from string import Template
from typing import NewType

from matplotlib.figure import Figure

from ..runtime.text import printable, without_folders

Html = NewType("Html", str)
_DPI = 150


def escape(text: str) -> str:
    """Text as it is to be shown. A page gets passed on, so it names files without their folders."""
    return html.escape(printable(without_folders(text)))


def document(title: str, verb: str, parts: Iterable[Html]) -> str:
    template = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.substitute(title=escape(title), verb=escape(verb), body="\n".join(filter(None, parts)))


def section(name: str, heading: str, *parts: Html) -> Html:
    """Nothing, if all the parts are empty."""
    body = "\n".join(filter(None, parts))
    return Html(body and f'<section id="{name}">\n<h2>{escape(heading)}</h2>\n{body}\n</section>')


def chapter(heading: str, number: int, parts: Iterable[Html]) -> Html:
    """The sections on one of several variables, whose names must differ from those of the others."""
    body = "\n".join(filter(None, parts)).replace('<section id="', f'<section id="{number}-')
    return Html(f'<h2 class="chapter">{escape(heading)}</h2>\n{body}')


def paragraph(text: str) -> Html:
    return Html(text and f"<p>{escape(text)}</p>")


def code(text: str) -> Html:
    return Html(text and f"<pre><code>{escape(text)}</code></pre>")


def bullets(lines: Iterable[str], *, warning: bool = False) -> Html:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    opening = '<ul class="warnings" aria-label="Warnings">' if warning else "<ul>"
    return Html(items and f"{opening}{items}</ul>")


def tiles(facts: Iterable[tuple[str, str, str]]) -> Html:
    """Each fact is a name, a figure and a remark."""
    items = (
        f"<div><dt>{escape(name)}</dt><dd>{escape(figure)}</dd><dd>{escape(remark)}</dd></div>"
        for name, figure, remark in facts
    )
    return Html(f"<dl>{''.join(items)}</dl>")


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], bars: Sequence[float]) -> Html:
    """Each row ends in a bar, drawn in proportion to the longest."""
    lengths = [bar if math.isfinite(bar) else 0 for bar in bars]
    longest = max(lengths, default=0) or 1
    head = "".join(f"<th>{escape(heading)}</th>" for heading in (*headings, ""))
    body = "".join(
        f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}"
        f'<td class="bar"><div style="width: {100 * length / longest:.1f}%"></div></td></tr>\n'
        for row, length in zip(rows, lengths, strict=True)
    )
    return Html(body and f'<div class="table"><table>\n<tr>{head}</tr>\n{body}</table></div>')


def picture(figure: Figure, description: str) -> Html:
    png = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes, which is no cause for alarm about the result.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(png, format="png", dpi=_DPI)
    return Html(
        f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
    )


def figure_text(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}".rstrip(".")
