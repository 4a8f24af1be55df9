"""One answer of a report: a verdict of a few words, and at most three sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ndar_bayes.support.advice import spelled

_MOST_SENTENCES = 3


@dataclass(frozen=True)
class Finding:
    """An answer, whose `sentences` and `caveats` are single sentences with the most important first.

    `table` describes something by parts. What does not fit beside the verdict is kept for a later section.
    """

    verdict: str
    sentences: Sequence[str] = ()
    table: Mapping[str, str] = field(default_factory=dict)
    caveats: Sequence[str] = ()

    @property
    def _shown(self) -> list[str]:
        # A caveat takes the place of any sentence but the first.
        caveats = self.caveats[: _MOST_SENTENCES - 1]
        return [*self.sentences[: _MOST_SENTENCES - len(caveats)], *caveats]

    @property
    def reasons(self) -> str:
        """The sentences that follow the verdict."""
        return " ".join(map(spelled, self._shown))

    @property
    def further(self) -> str:
        """The other sentences."""
        rest = (each for each in [*self.caveats, *self.sentences] if each not in self._shown)
        return " ".join(map(spelled, rest))

    def __str__(self) -> str:
        return " ".join(filter(None, [self.verdict, self.reasons, self.further]))
