"""Simulation-based calibration of the samplers: python -m studies ranks [runs] [case ...]."""

import sys

from tests.calibration import CASES, WITH_SURROGATE, p_values, ranks, through_the_surrogate


def show(case: str, runs: int) -> None:
    """Print which samplers ran, and the p-values of uniform ranks."""
    table, samplers = ranks(case, runs)
    print(case, dict(samplers), p_values(table).round(3).to_dict(), flush=True)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    for case in sys.argv[2:] or CASES:
        show(case, runs)
        if case in WITH_SURROGATE:
            with through_the_surrogate():
                show(case, runs)
