"""Compare the importer with the output that ASPECT records for its tests.

The method is described in docs/aspect-comparison.md.
"""
