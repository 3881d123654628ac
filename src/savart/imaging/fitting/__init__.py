"""Finds the height, the tilt, the axis and the like, by fitting the map again and again."""
