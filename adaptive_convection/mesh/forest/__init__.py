"""The cells of a mesh as arrays, and their refinement history."""
