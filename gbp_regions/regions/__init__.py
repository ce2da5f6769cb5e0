"""Region graphs: sets of variables and their counting numbers. No probabilities here."""
