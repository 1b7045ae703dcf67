"""Volume of fluid: a composition as a sharp interface."""
