"""The parts of a model file, and the checks that need no numbers."""
