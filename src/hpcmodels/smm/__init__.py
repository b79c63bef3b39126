"""The simulated method of moments: weighting, search and inference. It knows no model. Private."""
