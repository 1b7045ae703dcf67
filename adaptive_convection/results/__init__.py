"""Reading a finished run without Firedrake: its numbers, its fields, and pictures of them."""
