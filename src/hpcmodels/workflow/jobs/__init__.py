"""Job files: reading, checking and writing them, and finding the model that they name."""
