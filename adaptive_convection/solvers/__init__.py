"""Linear and nonlinear solvers that the discretisations share."""
