"""Self-contained HTML pages. Every function escapes the text that it is given."""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, NewType

from matplotlib.figure import Figure

from antenna_coding.file_io.files import write_atomic
from antenna_coding.file_io.outputs import FileKind, starting
from antenna_coding.version import __version__
from pixloop.charts.drawing import COLOURS as COLOURS
from pixloop.charts.drawing import plain as plain

Html = NewType("Html", str)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 62em;
       margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; overflow-wrap: anywhere } h2 { font-size: 1.2em; margin-top: 1.8em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block;
        overflow-x: auto }
td, th { padding: .2em 1.1em .2em 0; border-bottom: 1px solid #ddd; text-align: left }
img { max-width: 100%; height: auto } figure { margin: 1em 0 }
figcaption, footer { color: #555; font-size: .9em } footer { margin-top: 3em }
pre { background: #f5f5f5; padding: 1em; overflow-x: auto }
"""


def new_figure(
    rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any
) -> tuple[Figure, list[Any]]:
    """A page-wide figure and its axes, row by row. `options` go to `Figure.subplots`."""
    drawing = Figure(figsize=(9, height), layout="constrained")
    axes = list(drawing.subplots(rows, columns, squeeze=False, **options).flat)
    for each in axes:
        each.set_prop_cycle(color=COLOURS)
        each.grid(alpha=0.3)
    return drawing, axes


def png(drawing: Figure) -> bytes:
    """A figure as an image."""
    buffer = io.BytesIO()
    drawing.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def figure(drawing: Figure, caption: str) -> Html:
    """An embedded figure."""
    source = "data:image/png;base64," + base64.b64encode(png(drawing)).decode()
    caption = escape(caption)
    image = f'<img src="{source}" alt="{caption}">'
    return Html(f"<figure>{image}<figcaption>{caption}</figcaption></figure>")


def paragraph(text: str) -> Html:
    """Running text."""
    return Html(f"<p>{escape(text)}</p>")


def listing(title: str, text: str) -> Html:
    """Preformatted text that opens on a click."""
    return Html(f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>")


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> Html:
    """A table, with an optional header row."""
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)] if header else []
    lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
    return Html("<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>")


def section(title: str, *parts: Html) -> Html:
    """A heading and what stands under it."""
    return Html("\n".join([f"<h2>{escape(title)}</h2>", *parts]))


def page_kind(name: str, title: str) -> FileKind:
    """The pages from `write_page` whose titles start with `title`."""
    head = '<!doctype html>\n<html lang="en"><meta charset="utf-8">\n<meta [^>]*>\n<title>'
    return starting(name, ".html", head + re.escape(escape(title)))


def write_page(path: Path, title: str, parts: Iterable[Html]) -> None:
    """Write a page that needs no other file and no network."""
    title, body = escape(title), "\n".join(parts)
    text = (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title><style>{_STYLE}</style>\n<h1>{title}</h1>\n{body}\n"
        f"<footer>Made by pixloop {__version__}.</footer></html>\n"
    )
    write_atomic(path, text.encode(errors="replace"))
