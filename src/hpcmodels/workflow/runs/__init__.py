"""Run folders: what each stage depends on, running it, and recording its results."""
