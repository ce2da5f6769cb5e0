"""One module for each command. Each imports the engine only once it has work."""
