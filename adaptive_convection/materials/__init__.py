"""What a model is made of: materials, flow laws and phases."""
