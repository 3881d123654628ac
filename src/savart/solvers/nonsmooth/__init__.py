"""Total variation and bounds."""
