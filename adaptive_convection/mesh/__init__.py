"""Domains, the bisection forest, and the transfer of fields between its meshes."""
