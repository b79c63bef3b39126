"""The tuned solver. Its plain twin and the equations are in the folder above."""
