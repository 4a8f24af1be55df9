"""Finding the labels of one table among those of another."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable

import pandas as pd

from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# After a code of letters, only these suffixes count as an exchange, since BRK.B is not BRK. After a code
# of digits, any suffix does.
_EXCHANGES = "sz|sh|ss|bj|hk|us|n|o|oq|l|de|pa|as|mi|mc|sw|st|to|ax|t|ks|ns|bo|sa"
_SAME_EXCHANGE = {"ss": "sh", "xshg": "sh", "xshe": "sz"}


def spelling(label: object) -> str:
    """Reduce a name to what tells it apart: not spacing, case, width or a final full stop."""
    text = "".join(unicodedata.normalize("NFKC", str(label)).split()).casefold()
    return text.rstrip(".。")


def usual_spellings(labels: pd.Series) -> dict[str, str]:
    """Map each name that is also typed in a commoner way to that spelling."""
    commonest: dict[str, str] = {}
    # Single letters are codes, in which case may matter.
    names = [
        name for name in labels.value_counts().index if isinstance(name, str) and len(name) > 1
    ]
    usual = {name: commonest.setdefault(spelling(name), name) for name in names}
    return {name: other for name, other in usual.items() if other != name}


def _code_and_exchange(label: object) -> tuple[str, str]:
    code, exchange = spelling(label), ""
    if found := re.fullmatch(r"(\d+)\.([a-z]{1,4})", code) or re.fullmatch(
        rf"(.+)\.({_EXCHANGES})", code
    ):
        code, exchange = found.groups()
    elif found := re.fullmatch(r"(sz|sh|bj)\.?(\d{6})", code):
        exchange, code = found.groups()
    if digits := re.fullmatch(r"0*(\d+?)(\.0)?", code):
        code = digits[1]
    return code, _SAME_EXCHANGE.get(exchange, exchange)


def locate(wanted: pd.Index, available: pd.Index) -> tuple[Array, list[Doubt]]:
    """Return each wanted label's position among the available, or -1, and any warning about the match.

    Labels without an exact match may differ by case, spaces, leading zeros or an exchange suffix.
    """
    positions = available.map(str).get_indexer(wanted.map(str))
    if (positions >= 0).all():
        return positions, []
    taken, spare = set(positions.tolist()), defaultdict(list)
    for position, label in enumerate(available):
        if position not in taken:
            code, exchange = _code_and_exchange(label)
            spare[code].append((position, exchange))
    loose = {}
    for at in (positions < 0).nonzero()[0]:
        code, exchange = _code_and_exchange(wanted[at])
        same = [position for position, theirs in spare[code] if theirs == exchange]
        if found := same or [
            position for position, theirs in spare[code] if not (theirs and exchange)
        ]:
            loose[at] = found
    claims = Counter(position for found in loose.values() for position in found)
    for at, found in loose.items():
        if len(found) > 1 or claims[found[0]] > 1:
            rivals = [wanted[other] for other, theirs in loose.items() if set(theirs) & set(found)]
            raise NDARError(
                f"Cannot tell how to match {listing(rivals)} in the data with "
                f"{listing(available[found])}. Spell these labels the same on both sides."
            )
        positions[at] = found[0]
    if not loose:
        return positions, []
    examples = listing(
        (f"{wanted[at]} with {available[found[0]]}" for at, found in loose.items()), 2
    )
    message = (
        f"Matched {counted(len(loose), 'label')} that differ only by case, spaces, leading zeros or an "
        f"exchange suffix: {examples}. Results use the data's spelling."
    )
    return positions, [Doubt("labels", message)]


def position_of(node: Hashable, nodes: pd.Index) -> int:
    """Return one node's position, or refuse its label."""
    if (position := locate(pd.Index([node], tupleize_cols=False), nodes)[0][0]) < 0:
        raise NDARError(f"There is no node {node!r}. The nodes are {listing(nodes)}.")
    return int(position)
