"""Add what is new to the record: python -m tests.release.record.

Run it at each release. No entry loses anything; to correct a wrong result, delete its line first.
"""

import json
import warnings
from pathlib import Path

import ndar_bayes as ndar
from tests.release import interface, program


def read(name):
    path = Path(__file__).with_name(f"{name}.json")
    return json.loads(path.read_text("utf-8")) if path.exists() else {}


def write(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(each)}" for key, each in entries.items())
    Path(__file__).with_name(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def with_new_arguments(released, current):
    """Return the released entries, each followed by the arguments or choices that it has gained."""
    return released | {
        name: list(dict.fromkeys([*released.get(name, ()), *entry]))
        for name, entry in current.items()
    }


def keyed(prefix, results):
    return {f"{prefix}: {name}": each for name, each in program.plain(results).items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ndar.NDARWarning)
    write("interface", with_new_arguments(read("interface"), interface.names() | interface.flags()))
    results = keyed("several", program.choose())
    for name in program.MODELS:
        results |= keyed(name, program.estimate(name))
    for name in program.EXTENDED:
        results |= keyed(f"extended, {name}", program.extend(name))
    for name in program.SAMPLED:
        results |= keyed(f"{name} posterior", program.sample(name))
    write("results", results | read("results"))
