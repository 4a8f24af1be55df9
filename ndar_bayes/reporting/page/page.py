"""HTML for the report's parts. All text is escaped here, and nothing refers to another file."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path

from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.reporting.page.exhibits import Part, Picture, Table
from ndar_bayes.support.advice import spelled

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_UNFOLDED = 10


def paragraph(text: str, kind: str = "") -> str:
    """Return a paragraph, in one of the style sheet's classes."""
    return f'<p class="{kind}">{escape(spelled(text))}</p>'


def answers(questions: Mapping[str, Finding]) -> str:
    """Return the list of findings, each led by its question and its verdict."""
    items = []
    for question, finding in questions.items():
        rows = "".join(
            f'<tr><th scope="row">{escape(part)}</th><td>{escape(words)}</td></tr>'
            for part, words in finding.table.items()
        )
        asked = f'<span class="question">{escape(question)}</span>'
        body = paragraph(finding.reasons) + f"<table>{rows}</table>" * bool(rows)
        items.append(f"<li>{asked} <strong>{escape(finding.verdict)}</strong>{body}</li>")
    return f'<ul class="findings">{"".join(items)}</ul>'


def further_answers(questions: Mapping[str, Finding]) -> str:
    """Return what did not fit into the findings."""
    return "".join(
        f"<p><strong>{escape(question)}</strong> {escape(finding.further)}</p>"
        for question, finding in questions.items()
        if finding.further
    )


def doubts(messages: Iterable[str], heading: str = "") -> str:
    """Return a list of warnings, or nothing if there is none."""
    items = "".join(f"<li>{escape(spelled(message))}</li>" for message in messages)
    above = f"<h3>{escape(heading)}</h3>" if heading else ""
    return f'{above}<ul class="doubts">{items}</ul>' if items else ""


def definitions(entries: Iterable[tuple[str, str, str]]) -> str:
    """Return a glossary of (MathML, name, meaning)."""
    items = (
        f"<dt>{symbol} <code>{escape(name)}</code></dt><dd>{escape(meaning)}</dd>"
        for symbol, name, meaning in entries
    )
    return f"<dl>{''.join(items)}</dl>"


def _folded(summary: str, body: str) -> str:
    # Most browsers do not print what is inside a closed <details>. So the body follows it, and the style
    # sheet hides the body on screens only.
    return f'<details><summary>{summary}</summary></details><div class="folded">{body}</div>'


def folded_list(lead: str, names: Sequence[str]) -> str:
    """Return a sentence that lists names, folded if they are many."""
    if len(names) <= _MOST_UNFOLDED:
        return paragraph(f"{lead} ({', '.join(names)}).", "note")
    return _folded(f'<span class="note">{escape(lead)}</span>', paragraph(", ".join(names), "note"))


def _figure(picture: Picture) -> str:
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.rendered("svg")).decode()
    kind, caption = "wide" if picture.size[0] > 6 else "half", escape(picture.caption)
    image = f'<img src="{source}" alt="{caption}">'
    return f'<figure class="{kind}">{image}<figcaption>{caption}</figcaption></figure>'


def _html(part: Part) -> str:
    if isinstance(part, Table):
        return part.summary.to_html()
    if isinstance(part, list):
        return f'<div class="figures">{"".join(map(_figure, part))}</div>' if part else ""
    return part


def section(parts: Iterable[Part]) -> str:
    """Return the body of a section, with its figures drawn and embedded."""
    return "\n".join(map(_html, parts))


def document(title: str, subtitle: str, shown: Mapping[str, str], folded: Mapping[str, str]) -> str:
    """Return the whole page: the sections that are `shown`, and then those that open on a click."""
    parts = [f"<h1>{escape(title)}</h1>", paragraph(subtitle, "subtitle")]
    for heading, body in {**shown, **folded}.items():
        top = f"<h2>{escape(heading)}</h2>"
        parts.append(
            f"<section>{_folded(top, body) if heading in folded else top + body}</section>"
        )
    styles = Path(__file__).with_name("report.css").read_text("utf-8")
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<link rel="icon" href="data:,">',
        f"<title>{escape(title)}</title><style>{styles}</style>",
    ]
    lines = [
        "<!doctype html>",
        '<html lang="en"><head>',
        *head,
        "</head><body>",
        *parts,
        "</body></html>",
        "",
    ]
    return "\n".join(lines)
