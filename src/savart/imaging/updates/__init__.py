"""What a fit can teach about its own problem."""
