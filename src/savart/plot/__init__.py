"""The drawing behind `Result.plot`, `Series.plot` and the command line's pictures."""
