"""The statistics that are measured on a simulation."""
