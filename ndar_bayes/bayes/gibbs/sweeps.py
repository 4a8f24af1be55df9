"""One chain of the Gibbs sampler, and its sweeps through the moves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes.gibbs.centred_move import move_centres
from ndar_bayes.bayes.gibbs.geometry import Geometry
from ndar_bayes.bayes.gibbs.hierarchy import Arrangement, Level
from ndar_bayes.bayes.gibbs.member_move import move_members
from ndar_bayes.bayes.gibbs.tail_move import move_tails
from ndar_bayes.bayes.gibbs.target import Point, State, Target, new_point
from ndar_bayes.bayes.gibbs.top_level import move_top
from ndar_bayes.support.arrays import Array, spans, threaded
from ndar_bayes.support.compilation import compiled

# The observations that one task sweeps over. That takes well under a second, so Ctrl-C does not wait long.
_TASK_CELLS = 2**23
_MOST_TASK_SWEEPS = 500


@dataclass(frozen=True)
class Chain:
    """A chain's state, its random numbers, its members' step sizes by level, and the top level's record."""

    state: State
    generator: np.random.Generator
    steps: tuple[Array, ...]
    record: Array


class Draws(NamedTuple):
    """The scaled parameters, the top level and the force on it, each (chains, draws, ...)."""

    thetas: Array
    tops: Array
    forces: Array


@dataclass(frozen=True)
class Sweeper:
    """Runs the chains of one model. Each has its own random numbers, so `cores` changes no draw."""

    arrangement: Arrangement
    target: Target
    geometry: Geometry
    chains: Sequence[Chain]
    cores: int | None

    def run(self, rates: Array, advance: Callable[[int], object]) -> Draws:
        """Sweep once for each of the (draws, thinning) learning rates, and keep the last of each row."""
        arrangement = self.arrangement
        shape = len(self.chains), len(rates)
        top_size = len(arrangement.top_priors)
        found = Draws(
            np.empty((*shape, arrangement.priors.layout.size)),
            np.empty((*shape, top_size)),
            np.empty((*shape, top_size)),
        )
        # A level without members fills the place of an absent one, so that the kernel compiles once.
        absent = Level(0, 0, np.empty(0, np.int64), 0)
        levels = (*arrangement.levels, absent)[:2]

        def sweep(task: tuple[int, slice]) -> int:
            chain, rows = self.chains[task[0]], task[1]
            _sweeps(
                self.target,
                self.geometry,
                levels,
                (*chain.steps, np.empty(0))[:2],
                chain.record,
                rates[rows],
                chain.state,
                new_point(chain.state),
                arrangement.slots,
                Draws(*(each[task] for each in found)),
                chain.generator,
            )
            return rows.stop - rows.start

        sweeps = min(_TASK_CELLS // self.target.panel.cells.mask.size, _MOST_TASK_SWEEPS)
        for rows in spans(len(rates), sweeps // rates.shape[1]):
            tasks = [(chain, rows) for chain in range(len(self.chains))]
            for count in threaded(sweep, tasks, self.cores):
                advance(count)
        return found


@compiled
def _sweeps(
    target: Target,
    geometry: Geometry,
    levels: tuple[Level, ...],
    steps: tuple[Array, ...],
    record: Array,
    rates: Array,
    state: State,
    point: Point,
    slots: Array,
    out: Draws,
    generator: np.random.Generator,
) -> None:
    for draw in range(len(rates)):
        for rate in rates[draw]:
            for at in range(len(levels)):
                if levels[at].size:
                    move_members(target, levels[at], steps[at], rate, state, point, generator)
                    move_tails(target, levels[at], state, point, generator)
            move_centres(target, state, generator)
            move_top(target, geometry, record, rate, state, point, out.forces[draw], generator)
        for entry in range(state.top.size):
            out.tops[draw, entry] = state.top[entry]
        for column in range(len(slots)):
            for node in range(slots.shape[1]):
                out.thetas[draw, slots[column, node]] = state.values[column, node]
