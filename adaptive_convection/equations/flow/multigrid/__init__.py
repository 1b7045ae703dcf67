"""The iterative Stokes solver on simplices, which needs no matrix of the velocity."""
