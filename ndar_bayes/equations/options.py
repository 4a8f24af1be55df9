"""The options of a model, each declared once.

A declaration reaches `NDAR.replace`, model files, the command line's flags, saved files and the model's
name. `NDAR` also spells each option out in its signature, so that `help` and editors can show it.
The command line's help reads this file, so it must not import NumPy.
"""

from typing import Any, NamedTuple


class Option(NamedTuple):
    """One argument of `NDAR` that shapes the model.

    Attributes
    ----------
    first_format : int
        The oldest format of saved results that holds another value than the default.
    switch : str
        For an option that is only on or off, the help of its flag. Its value then needs no further code
        to be checked, kept and named. Other options are read in `Specification.from_options`.
    """

    name: str
    default: Any
    first_format: int = 1
    switch: str = ""

    @property
    def label(self) -> str:
        """What a model's name calls a switch that is on."""
        return self.name.replace("_", " ")


# In the order of a model's name.
OPTIONS = [
    Option("p", 1),
    Option("q", 1),
    Option("mean_order", None),
    Option("stages", 1, first_format=2),
    Option(
        "levels",
        False,
        first_format=3,
        switch="For series that are not returns. The variance then depends on past changes, and each "
        "node gets an intercept.",
    ),
    Option("season", None, first_format=3),
    Option("season_variance", None, first_format=3),
    Option("memory", False, first_format=2),
    Option(
        "leverage",
        False,
        first_format=2,
        switch="Let a negative value raise the variance by more than a positive one.",
    ),
    Option(
        "market",
        False,
        first_format=2,
        switch="Add the mean square of all other nodes to the variance.",
    ),
    Option("market_mean", False, first_format=3),
    Option("intercept", False),
    Option("omega", "common"),
    Option("varying", False, first_format=4),
    Option("shrinkage", False, switch="Pull needless lags towards zero in the posterior."),
    Option("errors", "normal"),
    Option("common_shock", False, switch="Let the nodes' innovations of one period be correlated."),
    Option("copula", False, first_format=3),
]


def names() -> list[str]:
    """Return the names of all options."""
    return [option.name for option in OPTIONS]


def switches() -> list[Option]:
    """Return the options that are only on or off."""
    return [option for option in OPTIONS if option.switch]


def first_format(values: dict[str, Any]) -> int:
    """Return the oldest format of saved results that holds these values of the options."""
    # A model without memory has an empty dictionary for it, which is its default too.
    in_use = (each for each in OPTIONS if values[each.name] and values[each.name] != each.default)
    return max((each.first_format for each in in_use), default=1)
