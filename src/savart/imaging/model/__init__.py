"""The forward model: sources, the sensor that sees them, and the operator K that joins them."""
