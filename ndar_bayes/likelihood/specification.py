"""What a model contains, apart from any data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ndar_bayes.errors import NDARError, one_of, whole_number
from ndar_bayes.limits import within_limit

Lags = tuple[int, ...]
OPTIONS = ("p", "q", "mean_order", "errors", "common_shock")


@dataclass(frozen=True)
class Specification:
    """The lags of each kind of coefficient, and the law of the innovations."""

    alpha: Lags
    beta: Lags
    phi: Lags
    psi: Lags
    errors: str = "normal"
    common_shock: bool = False

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        """Check those of a user's arguments that are `OPTIONS`, and turn orders into lags."""
        p, q, mean_order = options["p"], options["q"], options.get("mean_order")
        phi, psi = _lags(p, "p"), _lags(q, "q")
        alpha, beta = phi, psi
        if mean_order is not None:
            if not isinstance(mean_order, tuple | list) or len(mean_order) != 2:
                raise NDARError(f"mean_order must be a pair (p1, q1), not {mean_order!r}.")
            alpha, beta = (_lags(order, "Each part of mean_order") for order in mean_order)
            if not (set(alpha) <= set(phi) and set(beta) <= set(psi)):
                raise NDARError(
                    f"mean_order={tuple(mean_order)} has lags that (p, q) = ({p}, {q}) lacks. The "
                    "theory needs every lag of the mean in the variance too: raise p or q."
                )
        errors = one_of(options.get("errors", "normal"), "errors", ("normal", "t"))
        common_shock = one_of(options.get("common_shock", False), "common_shock", (False, True))
        return cls(alpha, beta, phi, psi, errors, common_shock)

    @property
    def longest_lag(self) -> int:
        """How many periods of the past a cell needs."""
        return max((0, *self.alpha, *self.beta, *self.phi, *self.psi))

    @property
    def order(self) -> tuple[Any, Any]:
        """(p, q)."""
        return _order(self.phi), _order(self.psi)

    @property
    def mean_order(self) -> tuple[Any, Any]:
        """(p1, q1)."""
        return _order(self.alpha), _order(self.beta)

    @property
    def papers_law(self) -> bool:
        """Whether the likelihood is the paper's: normal and independent across nodes."""
        return self.errors == "normal" and not self.common_shock

    @property
    def name(self) -> str:
        """A short name, such as 'NDAR(1, 3) + t'."""
        extras = [
            (self.mean_order != self.order, f"mean order {self.mean_order}"),
            (self.errors == "t", "t"),
            (self.common_shock, "common shock"),
        ]
        return " + ".join([f"NDAR{self.order}", *(text for present, text in extras if present)])


def _lags(order: Any, name: str) -> Lags:
    within_limit("lag", whole_number(order, name), name)
    return tuple(range(1, order + 1))


def _order(lags: Lags) -> int | list[int]:
    return len(lags) if lags == tuple(range(1, len(lags) + 1)) else list(lags)
