"""Job files, run folders and the stages of a run. Private."""
