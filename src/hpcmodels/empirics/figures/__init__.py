"""The data tools' plots. Each function fills an empty matplotlib figure from a result's table."""
