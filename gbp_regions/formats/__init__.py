"""Models from other programs and from files."""
