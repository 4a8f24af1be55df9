"""The invented exports in ../shared/inputs, each with the panel or the links that it must give."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from tests.remedies import advised, outcome


def is_wanted(found, case, folder):
    if case["call"] == "read_network":
        links = found.adjacency.tocoo()
        pairs = zip(found.nodes[links.row], found.nodes[links.col], strict=True)
        return {f"{source}>{target}" for source, target in pairs} == set(case["want"].split())
    wanted = pd.read_csv(folder / case["want"], index_col=0)
    return found.shape == wanted.shape and np.allclose(found, wanted, equal_nan=True)


@pytest.mark.parametrize("name", ["inputs", "inputs/second", "inputs/third"])
def test_every_case(shared, name):
    folder, failed = shared.parent / name, []
    for case in json.loads((folder / "cases.json").read_text("utf-8")):
        call = partial(getattr(ndar, case["call"]), folder / case["file"], **case["options"])
        found, messages = outcome(call)
        results = [found] if case["outcome"] != "warn" and found is not None else []
        if not results and case["outcome"] != "read":
            naming = [message for message in messages if case["names"] in message]
            results = [
                outcome(call, **options)[0] for message in naming for options in advised(message)
            ]
        if not any(each is not None and is_wanted(each, case, folder) for each in results):
            failed.append((case["file"], messages))
    assert not failed
