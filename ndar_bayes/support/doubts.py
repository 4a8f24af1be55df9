"""The one type of warning: a reason not to rely on a result, with its remedy."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any, Self

from ndar_bayes.support.advice import Message


class Gravity(IntEnum):
    """How serious a warning is. A note is only listed, and a failure means that there is no result."""

    NOTE = 0
    WARNING = 1
    FAILURE = 2


class Doubt(Message):
    """A warning. It is a string, so that users can print and search it.

    Attributes
    ----------
    kind : str
        A few words for the cause, such as "convergence".
    subject : tuple of str
        The models, nodes, parameters or options that it concerns. Warnings of one kind about one subject
        are duplicates, whatever their figures. Without a subject, only those with the same text are.
    gravity : Gravity
    message : Message
        The text without any words in front that name the models which it concerns.
    """

    kind: str
    subject: tuple[str, ...]
    gravity: Gravity
    message: Message

    def __new__(
        cls,
        kind: str,
        text: str,
        /,
        *,
        subject: Iterable[Any] = (),
        gravity: Gravity = Gravity.WARNING,
        **advice: Any,
    ) -> Self:
        """Make a warning. `advice` is as for a `Message`."""
        message = Message(text, **advice)
        doubt = super().__new__(cls, message)
        doubt.kind = kind
        doubt.subject = tuple(map(str, subject))
        doubt.gravity = gravity
        doubt.message = message
        return doubt

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)

    @property
    def identity(self) -> tuple[str, ...]:
        """What two warnings share if they are the same one."""
        return self.kind, *(self.subject or [self.message])

    @property
    def is_failure(self) -> bool:
        """Whether there is no estimate to speak of."""
        return self.gravity == Gravity.FAILURE


def distinct(doubts: Iterable[Doubt]) -> list[Doubt]:
    """Drop duplicate warnings, and put the most serious first."""
    first: dict[tuple[str, ...], Doubt] = {}
    for doubt in doubts:
        first.setdefault(doubt.identity, doubt)
    return sorted(first.values(), key=lambda doubt: -doubt.gravity)


def by_model(doubts: Mapping[str, Iterable[Doubt]], opening: str = "") -> list[Doubt]:
    """Give each warning once, with the figures of the first model that has it, and name the others."""
    found: dict[tuple[str, ...], dict[str, Doubt]] = {}
    for name, own in doubts.items():
        for doubt in own:
            found.setdefault(doubt.identity, {}).setdefault(name, doubt)
    merged = []
    for alike in found.values():
        first, *others = alike
        likewise = f", and likewise {' and '.join(others)}" if others else ""
        doubt = alike[first]
        text = f"{opening}{first}{likewise}: " + doubt.message
        named = Doubt(doubt.kind, text, subject=doubt.subject, gravity=doubt.gravity)
        named.message = doubt.message
        merged.append(named)
    return distinct(merged)
