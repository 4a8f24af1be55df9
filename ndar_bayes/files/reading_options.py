"""The options that settle what a file leaves ambiguous, and the account of how it was read."""

from dataclasses import dataclass, field
from typing import Any, Self

from ndar_bayes.errors import NDARError, listing, one_of, warn, whole_number
from ndar_bayes.support.advice import Message

FILE_OPTIONS = ("encoding", "sheet", "header", "skip", "decimal", "dayfirst", "gaps")
# A folder of like files would repeat each warning for every file.
_MOST_WARNINGS = 8


@dataclass(frozen=True)
class Reading:
    """How to read a file. None means to detect. `read_panel` documents the options.

    Attributes
    ----------
    account : list of str
        What was decided and what was left out, in the order met.
    doubts : list of str
        The entries of `account` that were issued as warnings.
    """

    encoding: str | None = None
    sheet: str | None = None
    header: int | None = None
    skip: range | frozenset[int] = frozenset()
    decimal: str | None = None
    dayfirst: bool | None = None
    gaps: tuple[str, ...] = ()
    account: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Check a user's keyword arguments."""
        if unknown := [name for name in options if name not in FILE_OPTIONS]:
            raise NDARError(
                f"Unknown option: {listing(unknown)}. The options for files are {listing(FILE_OPTIONS, 9)}."
            )
        one_of(options.get("decimal"), "decimal", (None, ".", ","))
        one_of(options.get("dayfirst"), "dayfirst", (None, True, False))
        header, skip = options.get("header"), options.pop("skip", 0)
        if header is not None and header is not False:
            whole_number(header, "header, which is False or a row's number in the file,", 1)
        if isinstance(skip, list | tuple | set | range):
            skip = frozenset(whole_number(row, "Each row in skip", 1) for row in skip)
        else:
            skip = range(1, whole_number(skip, "skip") + 1)
        gaps = tuple(map(str, as_list(options.pop("gaps", ()))))
        return cls(**options, gaps=gaps, skip=skip)

    def note(self, message: str) -> None:
        """Record a decision."""
        if message not in self.account:
            self.account.append(message)

    def warn(self, message: str, /, **advice: Any) -> None:
        """Record a decision that could be wrong, or that leaves data out, and warn of it."""
        message = Message(message, **advice)
        if message not in self.account and len(self.doubts) < _MOST_WARNINGS:
            self.doubts.append(message)
            warn("reading", message)
        self.note(message)


def as_list(given: Any) -> list[Any]:
    """Take one value, or several."""
    return [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)
