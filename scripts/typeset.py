"""A MkDocs hook that turns math blocks into MathML, so that the manual needs no script from elsewhere."""

import re
from typing import Any

from latex2mathml.converter import convert

MATH = re.compile(r"^```math\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def on_page_markdown(markdown: str, **context: Any) -> str:
    """Replace each block."""
    return MATH.sub(
        lambda block: f'<div class="equation">{convert(block[1], display="block")}</div>', markdown
    )
