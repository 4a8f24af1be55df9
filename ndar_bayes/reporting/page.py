"""HTML for the report's parts. All text is escaped here, and nothing refers to another file."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ndar_bayes.advice import spelled

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Text stays text, drawn by the browser with its own fonts; the salt makes the bytes repeatable.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "ndar", "text.usetex": False}


def paragraph(text: str) -> str:
    """Return a paragraph."""
    return f"<p>{escape(spelled(text))}</p>"


def bullets(items: Iterable[str], kind: str) -> str:
    """Return a list in one of the style sheet's classes, or nothing if it is empty."""
    inner = "".join(f"<li>{escape(spelled(item))}</li>" for item in items)
    return f'<ul class="{kind}">{inner}</ul>' if inner else ""


def figure(
    draw: Callable[..., object], caption: str, size: tuple[float, float] = (5.2, 3.5)
) -> str:
    """Return what `draw(ax=...)` draws, as an embedded image with a caption."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas = Figure(size, layout="constrained")
        draw(ax=canvas.subplots())
        undated = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        canvas.savefig(buffer, format="svg", dpi=160, metadata=undated)
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    kind = "wide" if size[0] > 6 else "half"
    image = f'<img src="{source}" alt="{escape(caption)}">'
    return f'<figure class="{kind}">{image}<figcaption>{escape(caption)}</figcaption></figure>'


def figures(*parts: str) -> str:
    """Set figures side by side where there is room."""
    return f'<div class="figures">{"".join(parts)}</div>'


def document(title: str, subtitle: str, sections: Mapping[str, list[str]]) -> str:
    """Return the whole page. The contents follow the first section."""
    anchors = {heading: heading.lower().replace(" ", "-") for heading in sections}
    parts = [
        f'<section id="{anchors[heading]}"><h2>{escape(heading)}</h2>\n'
        + "\n".join(body)
        + "</section>"
        for heading, body in sections.items()
    ]
    links = "".join(
        f'<a href="#{anchor}">{escape(heading)}</a> '
        for heading, anchor in list(anchors.items())[1:]
    )
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, '
        f'initial-scale=1"><meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link '
        'rel="icon" '
        f'href="data:,"><title>{escape(title)}</title><style>{Path(__file__).with_name("report.css").read_text("utf-8")}</style>'
    )
    top = f'<h1>{escape(title)}</h1><p class="subtitle">{escape(subtitle)}</p>'
    body = "\n".join([top, parts[0], f"<nav>{links}</nav>", *parts[1:]])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'
