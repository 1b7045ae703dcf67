"""What all fields and flows have in common."""
