"""Running the replications of several designs, with a checkpoint to resume from."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ndar_bayes.errors import NDARError
from ndar_bayes.files.writing import PathLike, write_text
from ndar_bayes.studies.design import POSTERIORS, Design, Record
from ndar_bayes.support.arrays import spans
from ndar_bayes.support.progress import progress_bar
from ndar_bayes.support.workers import run_tasks

_FORMAT = 1
# Replications in one task: enough to outweigh sending it, few enough to lose little.
_FITS_IN_TASK, _POSTERIORS_IN_TASK = 25, 3


@dataclass(frozen=True)
class Execution:
    """Where and how a study runs. None of it changes the results."""

    workers: int | None
    scheduler: Any
    checkpoint: PathLike | None
    progressbar: bool


class _Checkpoint:
    """A JSON line that names the study, and then one line for each finished replication."""

    def __init__(self, place: PathLike, designs: Sequence[Design]) -> None:
        fingerprints = "".join(each.fingerprint for each in designs)
        study = hashlib.sha256(fingerprints.encode()).hexdigest()[:16]
        self.header = json.dumps({"ndar_bayes_study": study, "format": _FORMAT})
        self.temporary = Path(place).is_dir()
        self.path = Path(place) / f"ndar-study-{study}.jsonl" if self.temporary else Path(place)

    def read(self) -> dict[tuple[int, int], Record]:
        """Return the records so far, and leave the file ready to be added to."""
        # Whatever follows the last line break is a record that the interruption left incomplete.
        content = self.path.read_text("utf-8", "replace") if self.path.is_file() else ""
        header, *lines = content.split("\n")[:-1] or [content or self.header]
        if header != self.header:
            raise NDARError(
                f"{self.path} is not a checkpoint of this study: the design or seed differs, or it "
                "is another kind of file. Choose another checkpoint, or delete this one."
            )
        try:
            records = {
                (design, number): record for design, number, record in map(json.loads, lines)
            }
        except (ValueError, TypeError) as error:
            raise NDARError(
                f"The checkpoint {self.path} is damaged. Delete it to start again."
            ) from error
        write_text(self.path, "\n".join([header, *lines, ""]))
        return records

    def add(self, rows: list[tuple[int, int, Record]]) -> None:
        """Append finished replications."""
        try:
            with open(self.path, "a", encoding="utf-8", newline="") as file:
                file.write("".join(json.dumps(row) + "\n" for row in rows))
        except OSError as error:
            raise NDARError(
                f"Cannot add to {self.path}: {error}. Free some space and run again."
            ) from error


def _run_task(task: tuple[int, Design, list[int]]) -> list[tuple[int, int, Record]]:
    position, design, numbers = task
    return [(position, number, design.replicate(number)) for number in numbers]


def run(designs: Sequence[Design], replications: int, execution: Execution) -> list[list[Record]]:
    """Return every design's records, in the order of their numbers."""
    checkpoint = (
        None if execution.checkpoint is None else _Checkpoint(execution.checkpoint, designs)
    )
    records = checkpoint.read() if checkpoint else {}
    tasks = []
    for position, design in enumerate(designs):
        numbers = [number for number in range(replications) if (position, number) not in records]
        size = _POSTERIORS_IN_TASK if set(design.methods) & set(POSTERIORS) else _FITS_IN_TASK
        tasks += [(position, design, numbers[part]) for part in spans(len(numbers), size)]
    total = len(designs) * replications
    finished = total - sum(len(numbers) for *_, numbers in tasks)
    results: Any = run_tasks(_run_task, tasks, execution.workers, execution.scheduler)
    with (
        closing(results),
        progress_bar(total, "Replications", execution.progressbar, finished) as bar,
    ):
        for rows in results:
            if checkpoint:
                checkpoint.add(rows)
            records.update({(position, number): record for position, number, record in rows})
            bar.update(len(rows))
    if checkpoint and checkpoint.temporary:
        checkpoint.path.unlink(missing_ok=True)
    return [
        [records[position, number] for number in range(replications)]
        for position in range(len(designs))
    ]
