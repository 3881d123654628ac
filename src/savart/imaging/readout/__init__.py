"""What is read from a reconstruction."""
