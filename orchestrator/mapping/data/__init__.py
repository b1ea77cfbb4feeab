"""What the maths works on: readings, positions, units, the grid and the site."""
