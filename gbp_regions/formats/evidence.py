"""UAI evidence: ``n variable state ...``, in older files after a count of samples."""

from __future__ import annotations

import numbers
from collections.abc import Mapping

import numpy as np

from gbp_regions.errors import ModelError
from gbp_regions.formats.text import Source
from gbp_regions.formats.tokens import Tokens

_ONE_SAMPLE = "keep one sample, as `n variable state ...` on one line"


def parse_evidence(source: Source) -> dict[int, int]:
    tokens = Tokens(source)
    values = tokens.whole(np.arange(len(tokens)), "each number in an evidence file").tolist()
    evidence: dict[int, int] = {}
    for at in range(_first_pair(tokens, values), len(values), 2):
        variable, state = values[at : at + 2]
        if evidence.setdefault(variable, state) != state:
            cause = f"variable {variable} is observed as both {evidence[variable]} and {state}"
            raise tokens.error(at, cause)
    return evidence


def format_evidence(evidence: Mapping[int, int]) -> str:
    if not hasattr(evidence, "items"):
        raise ModelError("evidence must map each observed variable to its state")
    words = [len(evidence)]
    for pair in evidence.items():
        if not all(isinstance(number, numbers.Integral) and int(number) >= 0 for number in pair):
            raise ModelError(
                f"an evidence file holds the numbers of variables and states, not {pair!r}"
            )
        words += map(int, pair)
    return " ".join(map(str, words)) + "\n"


def _first_pair(tokens: Tokens, values: list[int]) -> int:
    """Where the observations begin. The two forms of one sample differ in length's parity."""
    if not values:
        return 0
    count, samples = values[0], _sample_lengths(values)
    if len(values) == 1 + 2 * count:
        # Many plain files would also parse as samples, so only the lines can raise a doubt.
        if samples and tokens.per_line() in ([1, *samples], [1 + samples[0], *samples[1:]]):
            cause = f"this could be {count} observations or {count} samples; {_ONE_SAMPLE}"
            raise tokens.error(0, cause)
        return 1
    if len(samples) == 1:
        return 2
    if samples:
        raise tokens.error(0, f"the file holds {count} samples of evidence; {_ONE_SAMPLE}")
    raise tokens.error(
        0,
        f"{count} observation(s) need {2 * count} numbers after the count, not {len(values) - 1}; "
        f"nor do the numbers make {count} sample(s)",
    )


def _sample_lengths(values: list[int]) -> list[int]:
    """The numbers in each sample, if the first is a count of samples that fill the file."""
    lengths: list[int] = []
    at = 1
    while at < len(values):
        lengths.append(1 + 2 * values[at])
        at += lengths[-1]
    return lengths if at == len(values) and len(lengths) == values[0] else []
