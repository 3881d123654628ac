"""What the data hold besides the currents' field: W."""
