"""The tests. The folders below are not packages, so that ``tests/rll`` never shadows ``rll``."""
