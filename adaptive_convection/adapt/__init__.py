"""From a solution to an estimate, and from the estimate to the next mesh."""
