"""The stress of an elastic material, which the flow carries and turns."""
