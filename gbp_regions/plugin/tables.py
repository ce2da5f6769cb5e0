"""The pgmpy class's methods for a whole table of cases."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd

from gbp_regions.cases.frames import Cases, describe_rows, frame_of_states
from gbp_regions.errors import ImpossibleRowWarning
from gbp_regions.model.names import Names
from gbp_regions.plugin.base import InferenceBase, named_in
from gbp_regions.plugin.questions import Question, wanted_of
from gbp_regions.plugin.rows import RowAnswers, RowQuestion
from gbp_regions.plugin.snapshot import Doubt, Snapshot
from gbp_regions.queries.maximising import warn_if_unfinished
from gbp_regions.runtime.ragged import Floats


class TableMethods(InferenceBase):
    def predict_probability(
        self,
        data: pd.DataFrame,
        variables: Iterable[Hashable] | None = None,
        *,
        show_progress: bool = True,
    ) -> pd.DataFrame:
        """For each row, the marginals of some variables given its cells.

        Args:
            data: A column of state names for each observed variable. A missing cell is not
                observed, and a column that is no variable is ignored.
            variables: By default, those with no column. One that has a column is certain in the
                rows that give its state.
            show_progress: Show a progress bar if the work takes long.

        Returns:
            A table with the same index, and a column ``variable_state`` for each state.

        Raises:
            KeyError: A cell is no state of its variable. The message names its row and column.

        Warns:
            ImpossibleRowWarning: Some rows have zero probability. They get NaN.
        """
        names, wanted, values = self._predicted(
            data, variables, RowQuestion.MARGINALS, show_progress
        )
        labels = [f"{names.variables[v]}_{state}" for v in wanted for state in names.states(v)]
        return pd.DataFrame(values, data.index, labels, copy=False)

    def predict(
        self,
        data: pd.DataFrame,
        variables: Iterable[Hashable] | None = None,
        *,
        show_progress: bool = True,
    ) -> pd.DataFrame:
        """For each row, the most probable joint state of some variables, with a column for each.

        As in ``map_query``, the other unobserved variables are summed out. The arguments are those
        of ``predict_probability``.
        """
        names, wanted, values = self._predicted(data, variables, RowQuestion.BEST, show_progress)
        states = np.nan_to_num(values, copy=False, nan=-1).astype(np.int32)
        return frame_of_states(names, wanted, states, data.index)

    def log_likelihood(self, data: pd.DataFrame, *, show_progress: bool = True) -> pd.Series:
        """For each row, ln P(its observed cells), or −inf if it is impossible.

        ``data`` is as for ``predict_probability``.
        """
        snapshot = self._snapshot(named_in(data))
        cases, log_z = Cases(data, snapshot.names), 0.0
        if snapshot.ancestry is None and len(cases):
            answer = snapshot.log_z(Question([], {}, []))
            snapshot.warn(Doubt(answer, None), stacklevel=2)
            log_z = answer.log_z
        values = _answers(snapshot, cases, [], RowQuestion.LOG_Z, show_progress, stacklevel=3)[:, 0]
        values[np.isnan(values)] = -np.inf
        values -= log_z
        return pd.Series(values, data.index, name="log_likelihood", copy=False)

    def _predicted(
        self,
        data: pd.DataFrame,
        variables: Iterable[Hashable] | None,
        task: RowQuestion,
        show_progress: bool,
    ) -> tuple[Names, list[int], Floats]:
        variables = list(variables) if isinstance(variables, Iterator) else variables
        snapshot = self._snapshot(named_in(data, variables))
        cases, wanted = Cases(data, snapshot.names), wanted_of(snapshot.names, variables)
        if variables is None:
            wanted = np.flatnonzero(~cases.has_column).tolist()
        if not wanted:
            cause = "every variable has a column" if variables is None else "`variables` is empty"
            raise ValueError(f"nothing to predict: {cause}; name some in `variables`")
        values = _answers(snapshot, cases, wanted, task, show_progress, stacklevel=4)
        return snapshot.names, wanted, values


def _answers(
    snapshot: Snapshot,
    cases: Cases,
    wanted: list[int],
    task: RowQuestion,
    show_progress: bool,
    stacklevel: int,
) -> Floats:
    """The rows' answers, with one warning of each kind for the whole table."""
    answers = RowAnswers(snapshot, cases, wanted, task, show_progress)
    if answers.doubt:
        snapshot.warn(answers.doubt, stacklevel)
    if answers.unfinished:
        warn_if_unfinished(answers.unfinished, stacklevel + 1)
    if len(impossible := np.flatnonzero(np.isnan(answers.values[:, 0]))):
        cause = "zero probability" + ", or no assignment was found in time," * answers.gave_up
        result = "-inf" if task is RowQuestion.LOG_Z else "NaN"
        rows = describe_rows(cases.index, impossible)
        message = f"the model gives {cause} for {rows}; the answer is {result}"
        warnings.warn(message, ImpossibleRowWarning, stacklevel=stacklevel)
    return answers.values
