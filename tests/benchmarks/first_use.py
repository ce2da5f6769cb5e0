"""A new user's first minutes: an empty cache, their own files, and one query after another."""

import logging
import tempfile
from pathlib import Path

import numpy as np
from pgmpy.inference import VariableElimination

from gbp_regions import GeneralizedBeliefPropagation, ModelError
from tests.benchmarks.measuring import at_least, best_of, show
from tests.benchmarks.networks import (
    in_pyagrum,
    pgmpy_marginals,
    random_assignment,
    shipped_networks,
)
from tests.benchmarks.releases import with_empty_cache
from tests.pgmpy_support import saved_and_read, shipped

ALARM = """
import gzip, importlib.resources
from pgmpy.readwrite import BIFReader
from {} as Engine
path = importlib.resources.files("pgmpy") / "utils" / "example_models" / "alarm.bif.gz"
engine = Engine(BIFReader(string=gzip.decompress(path.read_bytes()).decode()).get_model())
seen = dict(BP="LOW", HRBP="HIGH")
print(engine.query(["HYPOVOLEMIA"], seen, show_progress=False).values.round(6))
print(sorted(engine.map_query(["LVFAILURE", "HYPOVOLEMIA"], seen, show_progress=False).items()))
"""
FORMATS = ("bif", "uai", "xmlbif", "xdsl", "net")
MAX_GAP, QUERIES, OBSERVED = 1e-5, 200, 4


def cold(arguments):
    """a small program with an empty cache, against the same with pgmpy's engine"""
    show("", "ours, s", "other, s", "ours / other")
    (found, ours), (expected, theirs) = (
        best_of(3, with_empty_cache, "-c", ALARM.format(engine))
        for engine in (
            "gbp_regions import GeneralizedBeliefPropagation",
            "pgmpy.inference import VariableElimination",
        )
    )
    show("alarm, against pgmpy", ours, theirs, ours / theirs)
    if found != expected or ours > 1.5 * theirs:
        yield "alarm's first answers differ from pgmpy's, or take over 1.5 times as long"


def saved(arguments):
    """pgmpy's networks, saved by it in each format: the largest gap from its marginals

    pgmpy answers one variable at a time, for at most ``--cap`` seconds.
    """
    logging.getLogger("pgmpy").setLevel(logging.ERROR)  # it reports each state that it renames
    show("", "compared", *FORMATS)
    for name, network in shipped_networks():
        variables = np.random.default_rng(0).permutation(sorted(network)).tolist()
        expected = pgmpy_marginals(network, variables, {}, arguments.cap)[0]
        gaps = [_gap(network, suffix, expected) for suffix in FORMATS]
        show(name, f"{len(expected)} of {len(network)}", *gaps)
        for suffix, gap in zip(FORMATS, gaps, strict=True):
            if gap != "unreadable" and not gap <= MAX_GAP:
                yield f"{name}.{suffix} is {gap:.1e} from pgmpy's marginals"


def _gap(network, suffix, expected):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"network.{suffix}")
        try:
            found = saved_and_read(network, path)
        except ModelError:
            try:
                type(network).load(str(path))
            except ValueError:  # to pgmpy too: its XMLBIF writer may give two states one name
                return "unreadable"
            raise
    return float(np.max([np.abs(found[v] - expected[v]).max() for v in expected] or [np.nan]))


def queries(arguments):
    """one variable given four others, all drawn anew for each query, in microseconds"""
    show("", "ours", "pgmpy", "ratio", "pyAgrum", "ratio")
    for name in ("alarm", "hepar2", "win95pts"):
        network, random, questions = shipped(name), np.random.default_rng(0), []
        for _ in range(QUERIES):
            asked, *seen = random.permutation(sorted(network))[: 1 + OBSERVED].tolist()
            states = random_assignment(network, random)
            questions.append((asked, {variable: states[variable] for variable in seen}))
        engines = GeneralizedBeliefPropagation(network), VariableElimination(network)
        found, ours = _each(_asker(engines[0]), questions)
        ratios = []
        for peer, ask, target in [("pgmpy", _asker(engines[1]), 3), ("pyAgrum", _lazy(network), 1)]:
            if ask is None:
                ratios += ["missing", ""]
                continue
            expected, theirs = _each(ask, questions)
            ratios += [round(theirs), theirs / ours]
            if not np.abs(found - expected).max() <= MAX_GAP:
                yield f"the answers on {name} differ from {peer}'s"
            yield from at_least(theirs / ours, target, f"a query on {name} against {peer}")
        show(name, round(ours), *ratios)


def _each(ask, questions):
    answers, seconds = best_of(5, lambda: [ask(*question) for question in questions])
    return np.concatenate(answers), 1e6 * seconds / len(questions)


def _asker(engine):
    return lambda variable, evidence: engine.query([variable], evidence, show_progress=False).values


def _lazy(network):
    """``LazyPropagation`` at its quickest: one engine, one thread, and told its only target."""
    if not (peer := in_pyagrum(network)):
        return None
    pyagrum, theirs = peer
    engine = pyagrum.LazyPropagation(theirs)
    engine.setNumberOfThreads(1)

    def ask(variable, evidence, _kept_alive=theirs):
        engine.setEvidence(evidence)
        engine.setTargets({variable})
        return engine.posterior(variable).toarray()

    return ask
