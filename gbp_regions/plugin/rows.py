"""One question of every row of a table: side by side where a circuit fits, and else row by row."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable

import numpy as np
from pgmpy import config

from gbp_regions.answers.answer import MapAnswer
from gbp_regions.cases.circuit import Circuit, plan_circuit
from gbp_regions.cases.evaluation import Weights, evaluate, rows_at_once
from gbp_regions.cases.frames import Cases, distinct_rows
from gbp_regions.errors import NoAssignmentFoundError, ZeroProbabilityError
from gbp_regions.plugin.questions import Question
from gbp_regions.plugin.snapshot import Doubt, Snapshot
from gbp_regions.regions.strategies import exact_room
from gbp_regions.runtime.progress import progress_bar
from gbp_regions.runtime.ragged import Floats, Ints, starts_of


class RowQuestion(enum.Enum):
    """What a row's answer holds."""

    MARGINALS = enum.auto()
    """The wanted variables' marginals, end to end."""
    BEST = enum.auto()
    """The numbers of their most probable joint state."""
    LOG_Z = enum.auto()


class RowAnswers:
    """``values`` has each row's answer, or NaN where there is none."""

    def __init__(
        self,
        snapshot: Snapshot,
        cases: Cases,
        wanted: list[int],
        task: RowQuestion,
        show_progress: bool,
    ) -> None:
        self._snapshot, self._wanted, self._task = snapshot, wanted, task
        self._sizes = snapshot.model.cardinalities[wanted]
        width = {
            RowQuestion.MARGINALS: self._sizes.sum(),
            RowQuestion.BEST: len(wanted),
            RowQuestion.LOG_Z: 1,
        }[task]
        self.values = np.empty((len(cases), int(width)))
        self.doubt: Doubt | None = None
        """That of the least trustworthy row."""
        self.unfinished: MapAnswer | None = None
        """A row's search that did not converge."""
        self.gave_up = False
        """Whether some row's search found no assignment, though there may be one."""
        if not len(cases):
            return

        # One question that involves every column leaves out only what no row needs.
        seen = dict.fromkeys(np.flatnonzero(cases.is_ever_seen).tolist(), 0)
        model, _, barren = snapshot.problem(Question(wanted, seen, []))
        is_given = cases.is_always_seen.copy()
        is_given[barren] = True
        options, circuit = snapshot.solver.options, None
        if snapshot.solver.regions in ("auto", "junction-tree"):
            plan = (
                is_given,
                wanted,
                task is RowQuestion.BEST and len(wanted) > 1,
                exact_room(options),
            )
            key = is_given.tobytes(), tuple(barren), tuple(wanted), plan[2]
            circuit = snapshot.circuits.get(key, lambda: plan_circuit(model, *plan))
        weights = Weights.of(model) if circuit else None

        is_hidden = not (show_progress and config.SHOW_PROGRESS)
        with progress_bar(
            total=len(cases), unit="row", delay=1, leave=False, disable=is_hidden
        ) as bar:
            for first, states in cases.blocks():
                answers = self.values[first : first + len(states)]
                if circuit and weights:
                    self._side_by_side(circuit, weights, states, answers, bar.update)
                else:
                    self._one_by_one(states, answers, bar.update)

    def _side_by_side(
        self,
        circuit: Circuit,
        weights: Weights,
        states: Ints,
        answers: Floats,
        advance: Callable[[int], None],
    ) -> None:
        step, starts = rows_at_once(circuit), starts_of(self._sizes)
        for first in range(0, len(states), step):
            log_z, marginals, _ = evaluate(circuit, weights, states[first : first + step])
            own = answers[first : first + step]
            if self._task is RowQuestion.LOG_Z:
                own[:, 0] = log_z
            elif self._task is RowQuestion.BEST:
                for place, marginal in enumerate(np.split(marginals, starts[1:-1], axis=1)):
                    own[:, place] = marginal.argmax(axis=1)
            else:
                # Rounding must not take a probability past 1.
                sums = np.add.reduceat(marginals, starts[:-1], axis=1).repeat(self._sizes, axis=1)
                np.divide(marginals, sums, out=own, where=sums > 0)
            own[log_z == -math.inf] = np.nan
            advance(len(own))

    def _one_by_one(self, states: Ints, answers: Floats, advance: Callable[[int], None]) -> None:
        distinct, classes = distinct_rows(states)
        found = np.full((len(distinct), answers.shape[1]), np.nan)
        for row, answer, repeats in zip(
            distinct, found, np.bincount(classes).tolist(), strict=True
        ):
            observed = {v: state for v, state in enumerate(row.tolist()) if state >= 0}
            try:
                answer[:] = self._answer(observed)
            except NoAssignmentFoundError:
                self.gave_up = True
            except ZeroProbabilityError:
                pass
            advance(repeats)
        answers[:] = found[classes]

    def _answer(self, observed: dict[int, int]) -> Floats:
        snapshot, question = self._snapshot, Question(self._wanted, observed, [])
        if self._task is RowQuestion.BEST:
            best = snapshot.best(question, show_progress=False)
            self.unfinished = self.unfinished if best.converged else best
            return best.states[self._wanted]
        if self._task is RowQuestion.LOG_Z:
            doubt = Doubt(snapshot.log_z(question), None)
            tables = [np.array([doubt.answer.log_z])]
        else:
            tables, doubt = snapshot.marginals(question, show_progress=False)
        self.doubt = max(self.doubt or doubt, doubt, key=_severity)
        return np.concatenate(tables)


def _severity(doubt: Doubt) -> tuple[bool, float, float]:
    answer, error = doubt
    return not answer.converged, answer.saddle_gap, answer.log_z_error if error is None else error
