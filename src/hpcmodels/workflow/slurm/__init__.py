"""Turning a job into a chain of SLURM jobs, and asking SLURM about them."""
