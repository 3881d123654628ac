"""The source that users ask for: currents in a plane, with their penalty and preconditioner."""
