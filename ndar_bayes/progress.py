"""Progress bars, always on standard error."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(total: int, description: str, show: bool, initial: int = 0) -> Any:
    """Return a context manager with `update(count)`. Work under half a second shows nothing."""
    return tqdm(
        total=total,
        initial=initial,
        desc=description,
        disable=not show,
        file=sys.stderr,
        leave=False,
        delay=0.5,
        mininterval=0.2 if sys.stderr is not None and sys.stderr.isatty() else 1.0,
    )
