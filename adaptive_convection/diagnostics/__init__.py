"""The numbers that describe a solution, with one file for each kind."""
