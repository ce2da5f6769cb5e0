"""Large arrays as bulk, edges and corners."""

import rll
from tests.benchmarks.measuring import show, timed


def extension(arguments):
    """(1,inf) at sizes far apart, whose small arrays differ, so that none is solved twice"""
    rll.estimate_capacity("1,inf", 110)
    show("", "bits", "basis", "seconds")
    seconds = {}
    for size in [(100,) * 2, (2000,) * 2, (10**6,) * 2, (100,) * 3, (10**6 + 2,) * 3]:
        estimate, seconds[size] = timed(rll.estimate_capacity, "1,inf", size)
        show("x".join(map(str, size)), f"{estimate.bits:.9f}", estimate.basis, seconds[size])
    if (ratio := seconds[2000, 2000] / seconds[100, 100]) > 5:
        yield f"2000x2000 takes {ratio:.3g} times as long as 100x100, over 5"
