"""The fast direct solver, which works from the matrices of the cells."""
