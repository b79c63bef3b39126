"""Dividing a stage among the tasks of a job array, and merging their results."""
