"""Exact inference by variable elimination on dense tables, which are addressed by strides."""
