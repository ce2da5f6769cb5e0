"""Slow tests come in two sizes: a small one by default, and the full one with ``-m large``."""

import pytest
from hypothesis import given, settings


def large(*values):
    return pytest.param(*values, marks=pytest.mark.large)


def few_or_many(few, many, *strategies):
    """``given``, on this many examples. The test is called with its draws, and no fixture."""

    def decorate(check):
        @pytest.mark.parametrize("examples", [few, large(many)])
        def test(examples):
            settings(max_examples=examples)(given(*strategies)(check))()

        return test

    return decorate
