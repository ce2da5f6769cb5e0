"""Posteriors, against sums over every array and against exact elimination."""

import itertools
import math

import numpy as np
import pytest
from scipy.special import softmax

import rll
from gbp_regions import AccuracyWarning, ZeroProbabilityError
from tests.rll.effort import large
from tests.rll.rates.interference_support import SKEW, TAPER, all_arrays, eliminated, log_weights
from tests.rll.rates.test_interference import LINES
from tests.rll.rates.test_rates import ZChannel


def received(constraint, size, channel):
    (sent,) = rll.sample_arrays(constraint, size, seed=3)
    return sent, channel.transmit(sent, np.random.default_rng(3))


@pytest.mark.parametrize("constraint", LINES)
@pytest.mark.parametrize(
    "mask", [SKEW, [[0, 1, -0.4]], [[0.3], [1], [0]], np.eye(4)[::-1]], ids=str
)
def test_interference_against_brute_force(constraint, mask):
    channel, arrays = rll.IsiChannel(mask, 2), all_arrays((3, 4), LINES[constraint])
    _, outputs = received(constraint, (4, 3), channel)
    ones = np.tensordot(softmax(log_weights(arrays, outputs, channel)), arrays, 1)
    assert rll.detect(constraint, outputs, channel) == pytest.approx(np.stack([1 - ones, ones], -1))


@pytest.mark.parametrize(
    "channel",
    [
        rll.GaussianChannel(1),
        rll.BinarySymmetricChannel(0.2),
        rll.ErasureChannel(0.6),
        ZChannel(0.5),
    ],
    ids=repr,
)
def test_every_other_channel_against_brute_force(channel):
    arrays, (_, outputs) = all_arrays((4, 5), LINES["1,3"]), received("1,3", (5, 4), channel)
    logs = channel.log_likelihoods(outputs)
    weights = softmax(np.where(arrays, logs[..., 1], logs[..., 0]).sum(axis=(1, 2)))
    found = rll.detect("1,3", outputs.tolist(), channel)
    assert found[..., 1] == pytest.approx(np.tensordot(weights, arrays, 1), abs=1e-12)


@pytest.mark.parametrize(("constraint", "mask"), [("0,inf", SKEW), ("1,inf", TAPER)])
@pytest.mark.parametrize("side", [7, large(14)])
def test_against_exact_elimination(constraint, mask, side):
    channel, hard_squares = rll.IsiChannel(mask, 1), constraint == "1,inf"
    _, outputs = received(constraint, side, channel)
    found = {
        window: rll.detect(constraint, outputs, channel, window=window) for window in (None, 2, 3)
    }
    log_z = eliminated(outputs, channel, hard_squares)
    for cell in [(0, side - 1), (6, 4), (side - 2, side - 5)]:
        one = math.exp(eliminated(outputs, channel, hard_squares, cell) - log_z)
        assert found[None][*cell, 1] == pytest.approx(one, abs=1e-10)
    assert found[2] == pytest.approx(found[None], abs=0.05)
    assert found[3] == pytest.approx(found[None], abs=0.005)


@pytest.mark.parametrize(
    ("constraint", "size"),
    [
        ("0,inf", (17, 16)),
        ("no-isolated-bits", (6, 5)),
        large("no-isolated-bits", (17, 16)),
        large("1,7", (17, 16)),
    ],
)
def test_a_clean_array_is_read_back(constraint, size):
    channel = rll.IsiChannel(TAPER, 60)
    sent, outputs = received(constraint, size, channel)
    assert rll.detect(constraint, outputs, channel).argmax(axis=-1).tolist() == sent.tolist()


@pytest.mark.parametrize("snr_db", [15, 25, 35])
def test_outputs_that_look_like_a_forbidden_pattern(snr_db):
    """Both likelihoods are far past any floor, and only their ratio says which cell is the 1."""
    gap = 10 ** (-snr_db / 10) / 2
    found = rll.detect("1,inf", [[1, 1 + gap], [-1, -1]], rll.GaussianChannel(snr_db))
    assert found[0, :, 1] == pytest.approx(softmax([0, 1]))


def test_a_users_channel_may_have_more_symbols():
    class Levels:
        def transmit(self, inputs, rng):
            return inputs + rng.normal(size=inputs.shape)

        def log_likelihoods(self, outputs):
            return -np.square(np.subtract.outer(outputs, range(3))) / 2

    colours = rll.Constraint([f"{s}{cut}{s}" for s in "012" for cut in ("", "/")], alphabet=3)
    outputs = np.array([[0.2, 1.4, 1.1], [2.5, 0.9, -1]])
    arrays = np.array(list(itertools.product(range(3), repeat=6))).reshape(-1, 2, 3)
    arrays = np.array([x for x in arrays if np.diff(x, axis=0).all() and np.diff(x).all()])
    weights = softmax(-np.square(arrays - outputs).sum(axis=(1, 2)) / 2)
    expected = np.tensordot(weights, np.eye(3)[arrays], 1)
    assert rll.detect(colours, outputs, Levels()) == pytest.approx(expected)
    with pytest.raises(ValueError, match="sends 2 symbols"):
        rll.detect(colours, outputs, rll.GaussianChannel(0))


def test_windows_that_disagree_give_a_warning(monkeypatch):
    channel = rll.IsiChannel(TAPER, 0)
    monkeypatch.setattr("rll.rates.detection._MAX_EXACT_ENTRIES", 0)
    monkeypatch.setattr("rll.rates.detection._MAX_CHANGE", 1e-6)
    with pytest.warns(AccuracyWarning):
        rll.detect("1,inf", received("1,inf", 6, channel)[1], channel)


@pytest.mark.parametrize(
    ("outputs", "channel", "options", "error", "cause"),
    [
        ([[1, 1]], rll.ErasureChannel(0.5), {}, ZeroProbabilityError, "no array"),
        ([[2, 0]], rll.ErasureChannel(0), {}, ZeroProbabilityError, "no likelihood"),
        ([[0, -1]], rll.BinarySymmetricChannel(0.1), {}, ValueError, "0 to 1"),
        ([[0, 0.5]], rll.ErasureChannel(0.1), {}, ValueError, "0 to 2"),
        ([[0, math.nan]], rll.GaussianChannel(0), {}, ValueError, "finite"),
        ([[0, 1], [0]], rll.GaussianChannel(0), {}, ValueError, "rectangular"),
        ([["a"]], rll.GaussianChannel(0), {}, ValueError, "real numbers"),
        ([[1, 1]], rll.GaussianChannel(90), {}, ValueError, "too unlikely"),
        ([[0, 1]], rll.IsiChannel(TAPER, 0), {}, ValueError, "fewer"),
        (np.zeros((4, 4)), rll.IsiChannel(TAPER, 0), {"size": 4}, ValueError, "not what"),
        (np.zeros((4, 4)), rll.IsiChannel("1,1,1", 0), {"window": 1}, ValueError, "too small"),
        ([[0, 1]], "gaussian", {}, ValueError, "not a channel"),
    ],
)
def test_bad_input_is_named(outputs, channel, options, error, cause):
    with pytest.raises(error, match=cause):
        rll.detect("1,inf", outputs, channel, **options)
