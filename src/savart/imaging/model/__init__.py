"""From currents to what a sensor reads: K. It knows nothing of the data."""
