"""Tables, figure style and the HTML report. Private."""
