"""The tables of docs/speed.md, printed in Markdown one row at a time."""

import math

POSTERIORS = (
    "| Panel, nodes x periods | Model | Plain PyMC, ESS a second | `sample()`, ESS a second | Speed-up |\n"
    "| :-- | :-- | --: | --: | --: |"
)
STEPS = "| Step | Peer | Peer's figure | ndar_bayes | Speed-up |\n| :-- | :-- | --: | --: | --: |"
TIMES = "| Job | Panel | Time | Peak memory |\n| :-- | :-- | --: | --: |"


def _number(value: float) -> str:
    """Write a positive number with three significant digits, and without an exponent."""
    decimals = 2 - math.floor(math.log10(value))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def _duration(seconds: float) -> str:
    if seconds >= 0.1:
        return f"{_number(seconds)} s"
    if seconds >= 1e-6:
        return f"{_number(1e3 * seconds)} ms"
    return f"{_number(1e9 * seconds)} ns"


def _row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def show_posterior(panel: str, model: str, theirs: float, ours: float) -> None:
    """Print a row of `POSTERIORS`, from two effective sample sizes a second."""
    _row(panel, model, _number(theirs), _number(ours), _number(ours / theirs))


def show_step(step: str, peer: str, theirs: float, ours: float) -> None:
    """Print a row of `STEPS`, from two times in seconds."""
    _row(step, peer, _duration(theirs), _duration(ours), _number(theirs / ours))


def show_rate(step: str, peer: str, theirs: float, ours: float) -> None:
    """Print a row of `STEPS`, from two effective sample sizes a second."""
    _row(step, peer, f"{_number(theirs)} ESS/s", f"{_number(ours)} ESS/s", _number(ours / theirs))


def show_time(job: str, panel: str, seconds: float, gigabytes: float = math.nan) -> None:
    """Print a row of `TIMES`. The memory is blank where it was not measured."""
    memory = "" if math.isnan(gigabytes) else f"{gigabytes:.2f} GB"
    _row(job, panel, _duration(seconds), memory)
