"""Published bounds on Shannon capacities, as Sabato and Molkaraie quote them."""

from __future__ import annotations

# (constraint, dimensions): (lower, upper), in bits per cell.
KNOWN_BOUNDS: dict[tuple[str, int], tuple[float, float]] = {
    ("(1,inf)", 2): (0.5878911617, 0.5878911618),
    ("(2,inf)", 2): (0.4453, 0.4457),
    ("(1,inf)", 3): (0.5225017418, 0.5268808479),
}
