"""Deterministic automata that read one row or column, and how graphs and patterns become them."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

from gbp_regions import TooLargeError

Edge: TypeAlias = tuple[Hashable, int, Hashable]  # (from, symbol, to)
_State = TypeVar("_State", bound=Hashable)

REFUSED = -1
MAX_STATES = 512
_MAX_STATES_BEFORE_MERGING = 8 * MAX_STATES


class Automaton(NamedTuple):
    """``successors[state][symbol]`` is the next state, or ``REFUSED``.

    A line is read from state 0, which stands for "any state". So each admissible line has one path,
    and to count paths is to count lines. The states are as few as can be and are numbered as a
    breadth-first search meets them, so automata that admit the same lines are equal.
    """

    successors: tuple[tuple[int, ...], ...]

    @property
    def depth(self) -> int:
        """The length of line in which every state can be reached."""
        depths = {0: 0}
        for state, successors in enumerate(self.successors):
            for successor in set(successors) - {REFUSED}:
                depths.setdefault(successor, depths[state] + 1)
        return max(depths.values())

    @classmethod
    def free(cls, alphabet: int) -> Automaton:
        return cls(((0,) * alphabet,))

    @classmethod
    def of_graph(cls, edges: Iterable[Edge], alphabet: int) -> Automaton:
        """The lines that some path spells. A state is the set of nodes where that path may be."""
        targets: dict[tuple[Hashable, int], set[Hashable]] = defaultdict(set)
        for source, symbol, target in edges:
            targets[source, symbol].add(target)

        def step(nodes: frozenset[Hashable], symbol: int) -> frozenset[Hashable] | None:
            return frozenset().union(*(targets.get((node, symbol), ()) for node in nodes)) or None

        everywhere = frozenset(source for source, _ in targets).union(*targets.values())
        return minimal(explored(everywhere, step, alphabet))

    @classmethod
    def avoiding(cls, words: Collection[tuple[int | None, ...]], alphabet: int) -> Automaton:
        """The lines that hold none of these words, in which None is any symbol.

        A state has a bit for each prefix of a word that the line ends in (the shift-and method).
        """
        firsts = lasts = length = 0
        matches = [0] * alphabet
        for word in words:
            firsts, lasts = firsts | 1 << length, lasts | 1 << length + len(word) - 1
            for symbol in range(alphabet):
                places = (at for at, own in enumerate(word, length) if own in (symbol, None))
                matches[symbol] |= sum(1 << at for at in places)
            length += len(word)

        def step(prefixes: int, symbol: int) -> int | None:
            longer = (prefixes << 1 | firsts) & matches[symbol]
            return None if longer & lasts else longer

        return minimal(explored(0, step, alphabet))

    @property
    def states(self) -> int:
        return len(self.successors)

    @property
    def alphabet(self) -> int:
        return len(self.successors[0])

    def edges(self) -> list[tuple[int, int, int]]:
        return [
            (state, symbol, target)
            for state, targets in enumerate(self.successors)
            for symbol, target in enumerate(targets)
            if target != REFUSED
        ]

    def reversed(self) -> Automaton:
        """The automaton of the same lines, read from their other end."""
        return Automaton.of_graph([edge[::-1] for edge in self.edges()], self.alphabet)

    def both(self, other: Automaton) -> Automaton:
        """The lines that this and the other admit."""

        def step(pair: tuple[int, int], symbol: int) -> tuple[int, int] | None:
            targets = self.successors[pair[0]][symbol], other.successors[pair[1]][symbol]
            return None if REFUSED in targets else targets

        return minimal(explored((0, 0), step, self.alphabet))

    def recurrent(self) -> Automaton:
        """The part that an infinite lattice needs. It has no start, and may have no state at all.

        Under a stationary measure a line's path stays in one strongly connected component, so the
        edges between components go. So does a component whose lines another spells too.
        """
        return _recurrent(self)


@functools.lru_cache(maxsize=64)
def _recurrent(automaton: Automaton) -> Automaton:
    import networkx as nx

    edges = automaton.edges()
    graph = nx.DiGraph((source, target) for source, _, target in edges)
    kept: list[tuple[int, int, int]] = []
    # Components come sinks first, and those know most about the past.
    for members in nx.strongly_connected_components(graph):
        inside = [edge for edge in edges if edge[0] in members and edge[2] in members]
        if inside and not _spells_all(kept, inside, automaton.alphabet):
            kept += inside
    number = {state: at for at, state in enumerate(sorted({edge[0] for edge in kept}))}
    successors = [[REFUSED] * automaton.alphabet for _ in number]
    for source, symbol, target in kept:
        successors[number[source]][symbol] = number[target]
    return Automaton(tuple(map(tuple, successors)))


def _spells_all(edges: Sequence[Edge], others: Sequence[Edge], alphabet: int) -> bool:
    try:
        return Automaton.of_graph(edges, alphabet) == Automaton.of_graph(
            [*edges, *others], alphabet
        )
    except TooLargeError:  # to keep a component is never wrong
        return False


def explored(
    start: _State, step: Callable[[_State, int], _State | None], alphabet: int
) -> list[tuple[int, ...]]:
    """The successors of all states that ``step`` reaches, numbered breadth first."""
    number, queue, successors = {start: 0}, [start], []
    for state in queue:
        targets = [step(state, symbol) for symbol in range(alphabet)]
        for target in targets:
            if target is not None and target not in number:
                number[target] = len(queue)
                queue.append(target)
        if len(queue) > _MAX_STATES_BEFORE_MERGING:
            raise _too_many_states()
        successors.append(tuple(REFUSED if t is None else number[t] for t in targets))
    return successors


def minimal(successors: list[tuple[int, ...]]) -> Automaton:
    """Split classes of states until the members of each lead to the same classes (Moore)."""
    classes, count = [0] * len(successors) + [REFUSED], 1  # so that classes[REFUSED] is REFUSED
    while True:
        rows = [tuple(classes[target] for target in targets) for targets in successors]
        number = {row: at for at, row in enumerate(dict.fromkeys(rows))}
        if len(number) > MAX_STATES:
            raise _too_many_states()
        if len(number) == count:
            break
        classes, count = [*(number[row] for row in rows), REFUSED], len(number)
    merged = dict(zip(classes, rows, strict=False))

    def step(state: int, symbol: int) -> int | None:
        return None if merged[state][symbol] == REFUSED else merged[state][symbol]

    return Automaton(tuple(explored(classes[0], step, len(successors[0]))))


def _too_many_states() -> TooLargeError:
    return TooLargeError(
        f"a deterministic automaton for these lines is past the limit of {MAX_STATES} states"
    )
