"""Pajek's networks and projects."""

import re

import pandas as pd

from ndar_bayes.files.numbers import is_number
from ndar_bayes.files.reading_options import Reading

# A project is a run of these objects, and each lists its vertices anew.
_OBJECTS = ("*network", "*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def pajek_links(
    lines: dict[int, str], name: str, reading: Reading
) -> tuple[list[str], pd.DataFrame]:
    """Return the nodes and the edge list of the first network among the numbered lines."""
    networks = _networks(lines)
    if not networks:
        raise ValueError("it holds no network")
    (_, first), *others = networks.items()
    if others:
        reading.warn(
            f"{name} holds {len(networks)} networks, and only the first is read. For the next, give "
            "<skip>.",
            skip=others[0][0] - 1,
        )
    return _links(first, name, reading)


def _networks(lines: dict[int, str]) -> dict[int, list[list[str]]]:
    """Return the words in each line of each network, by the number of its first line."""
    networks: dict[int, list[list[str]]] = {}
    current: list[list[str]] | None = None
    for number, line in lines.items():
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
        keyword = words[0].lower()
        if line[0] == "%":
            continue
        if keyword in _OBJECTS:
            current = networks.setdefault(number, []) if keyword == "*network" else []
            continue
        if current is None:
            current = networks.setdefault(number, [])
        current.append(words)
    return networks


def _links(lines: list[list[str]], name: str, reading: Reading) -> tuple[list[str], pd.DataFrame]:
    """Read sections of vertices, of arcs, which have a direction, and of edges, which have none."""
    names: dict[str, str] = {}
    rows: list[tuple[str, str, str, str]] = []
    section, matrix_row, first_mode = "", 0, 0
    for words in lines:
        way = "undirected" if section.startswith("*edges") else "directed"
        if words[0].startswith("*"):
            section, matrix_row = words[0].lower(), 0
            if section == "*vertices":
                if names:
                    raise ValueError("it lists its vertices twice")
                names = {str(number): str(number) for number in range(1, int(words[1]) + 1)}
                first_mode = int(words[2]) if len(words) > 2 and words[2].isdigit() else 0
        elif section == "*vertices":
            names[words[0]] = words[min(1, len(words) - 1)]
        elif section in ("*arcs", "*edges"):
            weight = words[2] if len(words) > 2 and is_number(words[2]) else "1"
            rows.append((*_named(names, words[:2]), weight, way))
        elif section in ("*arcslist", "*edgeslist"):
            rows += [(*_named(names, [words[0], other]), "1", way) for other in words[1:]]
        elif section == "*matrix":
            matrix_row += 1
            # A two-mode matrix has a row for each vertex of the first kind, and a column for each other.
            targets = list(names.values())[first_mode:]
            if len(words) != len(targets) or matrix_row > (first_mode or len(names)):
                raise ValueError(f"row {matrix_row} of its matrix does not fit its vertices")
            way = "undirected" if first_mode else way
            source = names[str(matrix_row)]
            rows += [(source, *pair, way) for pair in zip(targets, words, strict=True)]
        else:
            raise ValueError(f"it has a section {section} that is not one of links")
    if 0 < first_mode < len(names):
        reading.warn(
            f"{name} is a two-mode network: it links {first_mode:,} nodes of one kind only to nodes of "
            "another. To link those that share a neighbour, list the pairs under the headers stock "
            "and holder."
        )
    return list(names.values()), pd.DataFrame(rows, columns=["source", "target", "weight", "type"])


def _named(names: dict[str, str], numbers: list[str]) -> tuple[str, str]:
    if len(numbers) < 2 or not set(numbers) <= set(names):
        raise ValueError(f"its link {' '.join(numbers)} does not join two of its vertices")
    return names[numbers[0]], names[numbers[1]]
