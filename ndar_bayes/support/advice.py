"""Messages that carry the options they recommend, so that each interface can spell them its way."""

import json
import re
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple, Self, TypeVar

Text = TypeVar("Text", bound="Message")


class Advice(NamedTuple):
    """An option and the value that is recommended for it.

    The value `...` leaves it to the user, and None only names the option. A tuple stands for a list.
    `python` is the spelling in Python, if that is not option=value.
    """

    option: str
    value: Any = ...
    python: str = ""

    def __str__(self) -> str:
        if self.python or self.value is None:
            return self.python or self.option
        value = self.value
        if isinstance(value, str | tuple | dict):
            value = json.dumps(value, ensure_ascii=False)
        return f"{self.option}={'' if value is ... else value}"


class Message(str):
    """Text as Python's users read it, which keeps its `parts` when it is added to other text.

    Each keyword fills the last `<keyword>` in the text with that option and value. A list offers
    several values.
    """

    parts: tuple[str | Advice, ...]

    def __new__(cls, text: str, /, **options: Any) -> Self:
        """Split the text at its advice."""
        parts: list[str | Advice] = []
        for option in sorted(options, key=lambda name: -text.rindex(f"<{name}>")):
            text, _, after = text.rpartition(f"<{option}>")
            values = options[option] if isinstance(options[option], list) else [options[option]]
            for value in values[::-1]:
                parts[:0] = value if isinstance(value, Advice) else Advice(option, value), after
                after = " or "
        return _joined(cls, *_parts(text), *parts)

    @property
    def advice(self) -> dict[str, Any]:
        """The options that it recommends, each with its value."""
        return {
            part.option: part.value
            for part in self.parts
            if isinstance(part, Advice) and part.option
        }

    def renamed(self, options: Mapping[str, str]) -> "Message":
        """Return it with other names for some of its options."""
        parts = (
            part._replace(option=options.get(part.option, part.option))
            if isinstance(part, Advice)
            else part
            for part in self.parts
        )
        return _joined(Message, *parts)

    def __add__(self, other: str) -> "Message":
        return _joined(Message, *self.parts, *_parts(other))

    def __radd__(self, other: str) -> "Message":
        return _joined(Message, other, *self.parts)


def _joined(kind: type[Text], *parts: str | Advice) -> Text:
    message = str.__new__(kind, "".join(map(str, parts)))
    message.parts = parts
    return message


def _parts(text: str) -> tuple[str | Advice, ...]:
    return text.parts if isinstance(text, Message) else (text,)


# The command line sets this while it runs, for all that it prints and for its reports.
SPELLING: ContextVar[Callable[[Advice], str]] = ContextVar("spelling", default=str)


def spelled(text: str) -> str:
    """Write a message for the interface that is in use."""
    spell = SPELLING.get()
    return "".join(
        spell(part) if isinstance(part, Advice) and part.option else str(part)
        for part in _parts(text)
    )


def as_spelled(text: str) -> Message:
    """Write it in the same way, as a message that still knows which of its parts are advice."""
    message = str.__new__(Message, spelled(text))
    message.parts = _parts(text)
    return message


def without_advice(text: str) -> str:
    """Leave out each sentence that recommends an option or a call."""
    marked = "".join("\0" if isinstance(part, Advice) else part for part in _parts(text))
    return " ".join(sentence for sentence in sentences_of(marked) if "\0" not in sentence)


def sentences_of(text: str) -> list[str]:
    """Split a message into its sentences, as the interface in use writes them."""
    return re.split(r"(?<=[.?]) (?=[A-Z\0])", spelled(text))


def call(python: str) -> Advice:
    """Mark a call or an attribute that has no option, and that every interface spells alike."""
    return Advice("", None, python)
