"""What a model gives to the workflow, and what it may ask for in return. Private."""
