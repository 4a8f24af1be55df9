"""The options that settle what a file leaves ambiguous."""

from dataclasses import dataclass, fields
from typing import Any, Self

from ndar_bayes.errors import NDARError, listing, one_of


@dataclass(frozen=True)
class Reading:
    """How to read a file. None means to detect. `read_panel` documents the fields."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    gaps: tuple[str, ...] = ()

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Check a user's keyword arguments."""
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in options if name not in known]:
            raise NDARError(
                f"Unknown option: {listing(unknown)}. The options for files are {listing(known)}."
            )
        one_of(options.get("decimal"), "decimal", (None, ".", ","))
        one_of(options.get("dayfirst"), "dayfirst", (None, True, False))
        gaps = options.pop("gaps", ())
        return cls(
            **options,
            gaps=tuple(map(str, gaps if isinstance(gaps, list | tuple | set) else [gaps])),
        )
