"""Random choices from a seed, for tests that draw their models."""

import numpy as np


class Chance:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def between(self, low, high):
        return float(self.random.uniform(low, high))

    def spread(self, low, high):
        """Draw a number whose logarithm is uniform."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))
