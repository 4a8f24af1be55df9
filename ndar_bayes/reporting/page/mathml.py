"""A model's equations in MathML, which browsers typeset without a script or a font from elsewhere."""

from html import escape
from itertools import groupby

from ndar_bayes.data.seasons import SEASON_BLOCKS
from ndar_bayes.display.symbols import SYMBOLS
from ndar_bayes.equations.averages import MARKET
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.terms import Term

_COMMA, _SPACE = "<mo>,</mo>", '<mspace width="0.17em"></mspace>'
_NOW = f"<mi>i</mi>{_COMMA}<mi>t</mi>"
_OWNERS = {"node": "<mi>i</mi>", "group": "<mi>g</mi>"}


def _below(base: str, *indices: str) -> str:
    if not any(indices):
        return base
    return f"<msub><mrow>{base}</mrow><mrow>{_COMMA.join(filter(None, indices))}</mrow></msub>"


def _bracketed(inner: str) -> str:
    return f'<mrow><mo stretchy="false">(</mo>{inner}<mo stretchy="false">)</mo></mrow>'


def _words(text: str | None) -> str:
    return f"<mtext>{escape(text)}</mtext>" if text else ""


def _math(inner: str) -> str:
    return f'<math displaystyle="true">{inner}</math>'


def _letter(name: str) -> str:
    symbol = SYMBOLS[name]
    # LaTeX's phi is the straight one, which HTML calls phiv.
    entity = f"&{symbol.letter}{'v' * (symbol.letter == 'phi')};"
    letter = f"<mi>{entity if symbol.is_greek else symbol.letter}</mi>"
    return f'<mover accent="true">{letter}<mo>&tilde;</mo></mover>' if symbol.has_tilde else letter


def symbol(name: str) -> str:
    """Return a variable's symbol."""
    return _math(_letter(name))


def _regressor(term: Term, step: str, levels: bool) -> str:
    """Write a term's regressor. `step` is its lag, or its half-life if it has one."""
    if term.source is None:
        return _below("<mi>x</mi>", _words(term.covariate), _NOW) if term.covariate else ""
    series = term.source.series
    read = "<mi>&Delta;y</mi>" if levels and term.reads_squares else "<mi>y</mi>"
    if series.losses_only:
        read = f"<msubsup>{read}<mo>&minus;</mo><mn>{series.degree}</mn></msubsup>"
    elif series.degree > 1:
        read = f"<msup>{read}<mn>{series.degree}</mn></msup>"
    if neighbours := term.neighbours:
        stage = f"<mn>{neighbours.stage}</mn>" * (neighbours.stage > 1)
        read = _below("<mi>W</mi>", _words(neighbours.network), stage) + read
    elif term.source.average == MARKET:
        read = "<mi>M</mi>" + read
    if term.half_life:
        read, step = _below("<mi>S</mi>", step) + _bracketed(read), f"<mn>{term.lag}</mn>"
    elif read != "<mi>y</mi>":
        read = _bracketed(read)
    return _below(read, f"{_NOW}<mo>&minus;</mo>{step}")


def _summand(terms: list[Term], varies_by: str | None, levels: bool) -> str:
    """Write terms that differ only in their lags or half-lives as one sum."""
    term = terms[0]
    steps = [f"<mn>{each.half_life or each.lag:g}</mn>" for each in terms if each.lag]
    step, total = "".join(steps), ""
    if len(steps) > 1:
        step = "<mi>k</mi>" if term.half_life else "<mi>r</mi>"
        total = f"<munder><mo>&sum;</mo><mrow>{step}<mo>=</mo>{_COMMA.join(steps)}</mrow></munder>"
    neighbours = term.neighbours
    network = _words(neighbours.network) if neighbours else ""
    stage = _words(f"stage {neighbours.stage}") if neighbours and neighbours.stage > 1 else ""
    indices = _OWNERS.get(varies_by or "", ""), network, step, stage, _words(term.covariate)
    return total + _below(_letter(term.name), *indices) + _SPACE + _regressor(term, step, levels)


def _equation(left: str, summands: list[str]) -> str:
    """Give each summand an element of its own, so that a long equation breaks between them."""
    signs = [f"{_below(left, _NOW)}<mo>=</mo>"] + ['<mo form="infix">+</mo>'] * (len(summands) - 1)
    pieces = (_math(sign + summand) for sign, summand in zip(signs, summands, strict=True))
    return f'<div class="equation">{" ".join(pieces)}</div>'


def equations(layout: Layout) -> str:
    """Return the equations of the mean and of the variance."""
    summands: dict[str, list[str]] = {"mean": [], "variance": []}
    for name, variable in groupby(layout.terms, key=lambda term: term.name):
        if name in SEASON_BLOCKS:
            owner = _OWNERS.get(layout.blocks[name].varies_by or "", "")
            summands[layout.blocks[name].kind].append(_below(_letter(name), owner, "<mi>t</mi>"))
            continue
        alike: dict[object, list[Term]] = {}
        for term in variable:
            alike.setdefault((term.neighbours, term.covariate), []).append(term)
        for terms in alike.values():
            summand = _summand(terms, layout.blocks[name].varies_by, layout.specification.levels)
            summands[terms[0].equation].append(summand)
    noise = f"<msqrt>{_below('<mi>h</mi>', _NOW)}</msqrt>{_SPACE}{_below('<mi>&eta;</mi>', _NOW)}"
    return _equation("<mi>y</mi>", [*summands["mean"], noise]) + _equation(
        "<mi>h</mi>", summands["variance"]
    )


def notation(layout: Layout) -> str:
    """Say what the letters stand for, apart from the parameters."""
    specification = layout.specification
    has_stages = any(each.stage > 1 for each in specification.neighbours)
    clauses = [
        (True, "y is the value of node i in period t, and h its variance"),
        (True, "\N{GREEK SMALL LETTER ETA} is an innovation with variance 1"),
        (
            specification.levels,
            "\N{GREEK CAPITAL LETTER DELTA}y is the change from the period before",
        ),
        (layout.groups is not None, "g is the node's group"),
        (specification.neighbours, "W averages over the node's neighbours"),
        (has_stages, "a number under W selects the nodes that many links away"),
        (specification.market or specification.market_mean, "M averages over all other nodes"),
        (specification.leverage, "a minus sign under y keeps only the falls"),
        (
            specification.longest_half_life,
            "S smooths the past, with weights that halve every k periods, where k is its subscript",
        ),
    ]
    return "Here " + "; ".join(clause for applies, clause in clauses if applies) + "."
