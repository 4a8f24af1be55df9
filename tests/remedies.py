"""Following the advice in a message, as a user would."""

import warnings
from itertools import product

import ndar_bayes as ndar
from ndar_bayes.support.advice import Advice


def outcome(call, **options):
    """Return the result, or None if it is refused, and the messages of the refusal or the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ndar.NDARWarning)
        try:
            found = call(**options)
        except ndar.NDARError as error:
            return None, [error.args[0]]
    return found, [each.message.args[0] for each in caught if each.category is ndar.NDARWarning]


def advised(message):
    """Return each set of options that a message offers. Values of one option are alternatives."""
    values = {}
    for part in message.parts:
        if isinstance(part, Advice) and part.value is not None and part.value is not ...:
            values.setdefault(part.option, []).append(part.value)
    return [dict(zip(values, each, strict=True)) for each in product(*values.values()) if values]
