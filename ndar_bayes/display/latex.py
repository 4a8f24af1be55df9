"""Text, parameters and numbers in LaTeX. Users' text is always escaped."""

import re
from collections.abc import Iterable

from ndar_bayes.display.symbols import SYMBOLS

_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "\n": " ",
    "\N{NO-BREAK SPACE}": "~",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    **{character: "\\" + character for character in "&%$#_{}"},
}
# The package's own column names, as a paper heads them.
_HEADERS = {
    "std_err": "Std. error",
    "sd": "SD",
    "z": "$z$",
    "df": "df",
    "p_value": "$p$-value",
    "p-value": "$p$-value",
    "estimate (s.e.)": "Estimate (s.e.)",
    "mean (sd)": "Mean (SD)",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "r_hat": r"$\hat R$",
    "loglikelihood": "Log-likelihood",
    "bic": "BIC",
    "bic_diff": r"$\Delta$BIC",
    "waic_diff": r"$\Delta$WAIC",
    "elpd_loo": "LOO",
    "loo_diff": r"$\Delta$LOO",
    "loo_diff_se": r"S.e. of $\Delta$LOO",
    "p_loo": r"$p_{\mathrm{LOO}}$",
    "max_pareto_k": "Pareto $k$",
    "log_score": "Log score",
    "log_score_p": "Log score $p$",
    "qlike": "QLIKE",
    "qlike_p": "QLIKE $p$",
    "rmse": "RMSE",
    "value_at_risk": "Value at risk",
    "expected_shortfall": "Expected shortfall",
    "posterior_mean": "Posterior mean",
    "posterior_sd": "Posterior SD",
    "median_shuffled": "Median of shuffles",
    "wald_p": "Wald $p$",
    "nodewise_gain": "Node-wise gain",
    "nodewise_p": "Node-wise $p$",
    "score_p": "Score $p$",
    "says": "Meaning",
}
_WORDS = (
    "parameter coefficient model node estimate mean lower upper statistic note parameters weight gain "
    "verdict volatility value observed median variable prior source measure null part feature check limit "
    "likelihood diagnosis above variance distribution furthest component probability step changed criterion"
)
_HEADERS |= {word: word.capitalize() for word in _WORDS.split()}
_KINDS = {"driscoll_kraay": "Driscoll-Kraay"} | {
    kind: kind.capitalize() for kind in ("classic", "sandwich", "clustered", "posterior")
}
for _kind, _name in _KINDS.items():
    _HEADERS |= {f"{_kind}_{side}": f"{_name}, {side}" for side in ("lower", "upper")}
    _HEADERS |= {f"{_kind}_over_{other}": f"{_name} / {other}" for other in _KINDS}
    _HEADERS[f"se_{_kind}"] = f"{_name} s.e."

_NAMES = "|".join(sorted(SYMBOLS, key=len, reverse=True))
_PARAMETER = rf"(?P<name>{_NAMES})(?:_(?P<role>centre|spread|scale))?(?:\[(?P<index>[^\]]*)\])?"
_SCIENTIFIC = r"(?P<mantissa>-?\d(?:\.\d+)?)e(?P<exponent>[+-]\d\d+)"


def escaped(text: str) -> str:
    """Escape text."""
    found = "".join(_ESCAPES.get(character, character) for character in text)
    # After a row's closing \\, a bracket or star would be read as its argument.
    return "{}" + found if found.startswith(("[", "*")) else found


def header(name: str) -> str:
    """Write the heading of a column."""
    return _HEADERS.get(name) or escaped(name)


def number(cell: str) -> str:
    """Typeset the signs and the powers of ten in a cell of numbers."""
    return re.sub(r"(?<![\w}$])-(?=\d)", "$-$", prose(cell)).replace(_ESCAPES["<"], "$<$")


def prose(text: str, headers: Iterable[str] = (), has_parameters: bool = False) -> str:
    """Escape text, but typeset its powers of ten, these column names, and if asked its parameters."""
    # A name without an underscore is also an ordinary word.
    names = [name for name in headers if name in _HEADERS and "_" in name]
    patterns = [_SCIENTIFIC, *names, *[_PARAMETER] * has_parameters]
    pieces, position = [], 0
    for found in re.finditer(rf"(?<![\w.])(?:{'|'.join(patterns)})(?!\w)", text):
        pieces += [escaped(text[position : found.start()]), _typeset(found)]
        position = found.end()
    return "".join([*pieces, escaped(text[position:])])


def _typeset(found: re.Match[str]) -> str:
    if found["mantissa"]:
        return rf"${found['mantissa']}\times10^{{{int(found['exponent'])}}}$"
    if found[0] in _HEADERS:
        return _HEADERS[found[0]]
    # A bare word such as "market" is prose, unless it is the whole label.
    is_word = found[0].isalpha() and SYMBOLS[found[0]].letter != found[0]
    if is_word and found[0] != found.string:
        return found[0]
    symbol = SYMBOLS[found["name"]]
    written = "\\" * symbol.is_greek + symbol.letter
    if symbol.has_tilde:
        written = rf"\tilde{{{written}}}"
    if found["index"]:
        written += f"_{{{','.join(map(_subscript, found['index'].split(', ')))}}}"
    return f"${written}$" + (f" {found['role']}" if found["role"] else "")


def _subscript(part: str) -> str:
    return part if re.fullmatch(r"[\d.]+", part) else rf"\mbox{{\scriptsize {escaped(part)}}}"
