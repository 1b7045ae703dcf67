"""The built-in kinds of `[measure.NAME]`. Only `requests` may be imported without Firedrake."""
