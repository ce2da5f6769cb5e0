"""Designing a code: find proofs of lower bounds, try each one's scan on pages, keep the best."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from gbp_regions import Budget, TooLargeError, ZeroProbabilityError, now, progress_bar
from rll.capacity.closed_forms import known_capacity
from rll.codes.chains import line_tables, strip_tables
from rll.codes.code import Code
from rll.codes.coder import Coder
from rll.codes.frames import OVERHEAD_BYTES
from rll.codes.helices import fits_a_helix, helix_tables
from rll.codes.tables import CodeRecord, CodeTables, check_steps, check_tables
from rll.constraints.constraint import Constraint
from rll.constraints.lattice import Lattice, make_lattice
from rll.constraints.lookup import ConstraintLike
from rll.inputs.shapes import SizeLike
from rll.proofs.bounds import check_bounds, default_lower_proof, proof_name
from rll.proofs.certificates import LowerWindow, Seams
from rll.proofs.checker.theorems import proven_bits
from rll.proofs.search.descent import load_kernels
from rll.proofs.search.successive_halving import lower_proofs
from rll.proofs.search.systems import systems_of
from rll.proofs.statements import statement_of
from rll.proofs.strips import no_array_error

_SIDE = 512
# Counted work for the search. More buys little where windows serve: see docs/codes.md.
_SECONDS = 8.0
_LEAST_SECONDS = 0.5  # if a time limit has passed with no proof
# A page is given what the poorest of these held. Whatever the law of a page's information, a new
# one then falls short once in 17, and 64 attempts in a row do so once in C(80, 16), or 3e16.
_TRIAL_PAGES = 16
# A page with b bits to spare still fails once in 2^b, when its interval straddles two frames.
_SPARE_BITS = 4
# Larger tables make a larger file and a slower scan, so they must add this share to the rate.
_LEAST_GAIN = 2e-4


class NoCodeError(ValueError):
    """The input is well formed, but nothing was found that carries data."""


def design_code(
    constraint: ConstraintLike,
    size: SizeLike | None = None,
    *,
    dim: int | None = None,
    time_limit: float | None = None,
    show_progress: bool = False,
) -> Code:
    """Design a code of a fixed rate, whose pages all obey the constraint.

    Save it with the pages: another machine or release may design a different one.

    Args:
        constraint: As for ``estimate_capacity``, in one or two dimensions.
        size: The side of a page, or its lengths, horizontal first. By default it has 512² cells.
        dim: The number of axes. It defaults to 2, or to what the other arguments imply.
        time_limit: The seconds to search for, to which a few are added for trying what was found.
            By default a fixed amount of work is done, which takes 5 to 10 seconds.
        show_progress: Whether to show a bar on standard error.

    Raises:
        ValueError: The input is malformed or past a limit, no window or seam proves a positive
            capacity, or the page is too small for its header. The message says which.

    Examples:
        >>> round(design_code("1,inf", size=100_000, dim=1).rate, 3)
        0.693

    Reference:
        docs/codes.md has the method.
    """
    page = make_lattice(constraint, _SIDE if size is None else size, dim)
    if size is None and len(page.shape) == 1:
        page = replace(page, shape=(_SIDE**2,))
    check_design(page, time_limit)
    return best_code(page, _proofs(page.constraint, time_limit, show_progress))


def best_code(page: Lattice, proofs: Iterable[LowerWindow | Seams]) -> Code:
    """The scan that holds the most on this page. One dimension needs no proofs."""
    rules, best, most = page.constraint, None, 0
    for method, tables in _scans(page, proofs):
        check_tables(tables)
        held = _least_bytes(Coder(tables))
        if best is None or held > most * (1 + _LEAST_GAIN):
            best, most = (method, tables), held
    if best is None:
        raise _no_code_error(rules)
    if most <= OVERHEAD_BYTES:
        raise NoCodeError(
            f"a page of {page.label} holds only {most} bytes, and its header and checksum take "
            f"{OVERHEAD_BYTES}; give a larger size"
        )
    method, tables = best
    return Code(CodeRecord(rules.name, rules.describe(), method, most - OVERHEAD_BYTES, tables))


def check_design(page: Lattice, time_limit: float | None) -> None:
    """Refuse bad input before any work."""
    if page.constraint.dim > 2:
        raise ValueError(f"codes are for one or two dimensions, not {page.constraint.dim}")
    check_bounds(page.constraint, time_limit)
    check_steps(page.cells)
    if page.cells * math.log2(page.constraint.alphabet) < 8 * (OVERHEAD_BYTES + 1):
        raise NoCodeError(
            f"a page of {page.label} has no room beside its {OVERHEAD_BYTES} bytes of header and "
            "checksum; give a larger size"
        )


def _proofs(
    constraint: Constraint, time_limit: float | None, show_progress: bool
) -> list[LowerWindow | Seams]:
    """Those with the smaller tables come first."""
    if constraint.dim == 1 or _has_no_capacity(constraint):
        return []
    load_kernels()
    work, deadline = (_SECONDS, math.inf) if time_limit is None else (math.inf, now() + time_limit)
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    options = {"bar_format": layout, "delay": 1, "leave": False, "disable": not show_progress}
    with progress_bar(desc=f"code for {constraint.name}", total=1, **options) as bar:
        budget = Budget(
            work, deadline, on_spend=lambda spent: bar.update(spent.share_spent - bar.n)
        )
        try:
            if proofs := lower_proofs(constraint, budget, fits_a_helix):
                return proofs
            if time_limit is not None:
                return lower_proofs(constraint, Budget(_LEAST_SECONDS), fits_a_helix)
        except ZeroProbabilityError:
            raise no_array_error(constraint) from None
        # So that whatever `rll bounds` proves by a window or seam has a code.
        return [proof] if (proof := default_lower_proof(constraint)) else []


def _scans(
    page: Lattice, proofs: Iterable[LowerWindow | Seams]
) -> Iterator[tuple[str, CodeTables]]:
    """Each with its name. One that is past a limit is an error only if no other is left."""
    if page.constraint.dim == 1 and (tables := line_tables(page.constraint, page.cells)):
        yield "maximum-entropy chain", tables
    refusal, has_any = None, False
    for proof in proofs:
        try:
            tables = _tables(page, proof)
        except TooLargeError as error:
            refusal = TooLargeError(f"the code for {page.label} is too large: {error}")
            continue
        if tables:
            has_any = True
            yield proof_name(proof), tables
    if refusal and not has_any:
        raise refusal


def _tables(page: Lattice, proof: LowerWindow | Seams) -> CodeTables | None:
    # The search is not trusted. It is the checker that shows the scan to obey the constraint.
    proven_bits(statement_of(page.constraint), proof)
    system = next(each for each in systems_of(page.constraint) if each.reading == proof.reading)
    axes, signs, _ = proof.reading.view
    seen = tuple(page.shape[axis] for axis in axes)
    if isinstance(proof, Seams):
        tables = strip_tables(system, proof, seen)
    else:
        tables = helix_tables(system, proof, seen)
    if tables is None:
        return None
    places = {a: each[::sign] for a, sign, each in zip(axes, signs, tables.places, strict=True)}
    return tables._replace(places=(places[0], places[1]))


def _least_bytes(coder: Coder) -> int:
    """What the poorest of the trial pages holds, header and checksum included."""
    noises = (hashlib.shake_128(bytes([trial])) for trial in range(_TRIAL_PAGES))
    bits = min(coder.write(noise.digest(coder.stream_length))[1].bits for noise in noises)
    return max(0, math.floor((bits - _SPARE_BITS) / 8))


def _has_no_capacity(constraint: Constraint) -> bool:
    known = known_capacity(constraint)
    return known is not None and known.is_exact and known.bits <= known.error


def _no_code_error(constraint: Constraint) -> NoCodeError:
    if constraint.dim == 1 or _has_no_capacity(constraint):
        return NoCodeError(f"{constraint.name} has capacity 0, so it has no code")
    return NoCodeError(
        f"found no code for {constraint.name}: no window or seam in reach proves that its capacity "
        "is positive; a longer time limit may find one"
    )
