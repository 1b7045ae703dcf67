"""The loop that adapts, solves and estimates, and the callbacks that watch it."""
