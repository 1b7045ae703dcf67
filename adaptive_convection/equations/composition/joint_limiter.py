"""A limiter for several DG fields that keeps their sum, and the amount and the bounds of each.

Arrays have the field as their first axis and the cell as their second.
"""

from itertools import permutations

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats

ROUND_OFF = 1e-15  # of the largest amount that the bounds allow
FARTHEST = 1e100  # stands for the bound of a formula that is singular at some point


def limit_jointly(
    values: Floats,
    sampling: Floats,
    weights: Floats,
    bounds: Floats,
    comm: MPI.Comm,
    deficits: Floats,
) -> Floats:
    """Return the limited values, with `deficits` added to the amounts as far as the sum allows.

    The arguments are those of `limit`, with a further first axis in `values`, `bounds` and
    `deficits`.
    """
    low = np.maximum(bounds[:, :1], -FARTHEST)
    high = np.minimum(bounds[:, 1:], FARTHEST)
    masses = weights.sum(axis=1)
    means = np.einsum("fcn,cn->fc", values, weights) / masses
    deviations = values - means[..., None]

    clipped = _clipped(means, low, high)
    lost, amounts = comm.allreduce(np.array([(means - clipped) @ masses, abs(means) @ masses]))
    # The deficits add up to the change of the domain's own volume, which all fields must share.
    lost += deficits - deficits.sum() * _shares(amounts)
    means = _handed_back(clipped, lost, masses, low, high, comm)
    return means[..., None] + _bounded_deviations(deviations, sampling, means - low, high - means)


def _bounded_deviations(
    deviations: Floats, sampling: Floats, below: Floats, above: Floats
) -> Floats:
    """Scale each field by itself, mend the sum, and then scale all by one factor.

    One factor alone would keep the sum too. But then a mere trace of one field, which is always
    near its bound, would flatten all the others.
    """
    scaled = deviations * _factors(deviations, sampling, below, above)[..., None]
    removed = (deviations - scaled).sum(axis=0)
    scaled += _shares(np.minimum(below, above))[..., None] * removed
    return scaled * _factors(scaled, sampling, below, above).min(axis=0)[:, None]


def _factors(deviations: Floats, sampling: Floats, below: Floats, above: Floats) -> Floats:
    """Return the largest factors up to 1 that keep deviations in their room (Zhang and Shu 2010)."""
    samples = sampling.T @ deviations.swapaxes(1, 2)
    factors = np.ones_like(below)
    for reach, room in ((samples.max(axis=1), above), (-samples.min(axis=1), below)):
        allowed = np.divide(room, reach, out=np.ones_like(room), where=reach > room)
        factors = np.minimum(factors, allowed)
    return factors


def _clipped(means: Floats, low: Floats, high: Floats) -> Floats:
    """Clip the means, and mend each cell's sum: with its mixed fields, or else with any."""
    total = means.sum(axis=0)
    clipped = np.clip(means, low, high)
    clipped += _filling(total - clipped.sum(axis=0), _mixedness(clipped, low, high))
    gap = total - clipped.sum(axis=0)
    clipped += _filling(gap, np.where(gap > 0, high - clipped, clipped - low))
    return np.clip(clipped, low, high)


def _filling(gap: Floats, room: Floats) -> Floats:
    """Divide each cell's gap among the fields, so that none gets more than its room."""
    capacity = room.sum(axis=0)
    return _shares(room) * np.clip(gap, -capacity, capacity)


def _handed_back(
    means: Floats, lost: Floats, masses: Floats, low: Floats, high: Floats, comm: MPI.Comm
) -> Floats:
    """Return means whose amounts are larger by `lost`, which adds up to zero over the fields.

    Fields trade with each other in the cells where they are mixed, in proportion to the differences
    of one potential for each field.
    """
    negligible = ROUND_OFF * comm.allreduce(masses.sum()) * np.maximum(abs(low), abs(high)).max()
    if not abs(lost).max() > negligible:
        return means
    mixedness = _mixedness(means, low, high)
    shares = _shares(mixedness)
    contacts = comm.allreduce((mixedness * masses) @ shares.T)
    np.fill_diagonal(contacts, 0.0)
    laplacian = np.diag(contacts.sum(axis=1)) - contacts
    potentials = np.linalg.lstsq(laplacian, lost, rcond=1e-10)[0]
    if np.ptp(potentials) <= 1:  # so no field moves by more than its mixedness
        means = means + mixedness * (potentials[:, None] - potentials @ shares)
        lost = lost - laplacian @ potentials

    # What the mixed cells cannot take goes to all cells with room.
    for taker, giver in permutations(range(len(means)), 2):
        wanted = min(lost[taker], -lost[giver])
        if wanted > negligible:
            room = np.minimum(high[taker] - means[taker], means[giver] - low[giver])
            capacity = comm.allreduce(masses @ room)
            share = wanted / max(capacity, wanted)
            means[taker] += share * room
            means[giver] -= share * room
            lost[taker] -= share * capacity
            lost[giver] += share * capacity
    return np.clip(means, low, high)


def _mixedness(means: Floats, low: Floats, high: Floats) -> Floats:
    """Return a distance that a mean can move either way, and which is zero at both bounds."""
    return (means - low) * (high - means) / np.where(high > low, high - low, 1.0)


def _shares(parts: Floats) -> Floats:
    """Return each field's share of the sum over the fields, or zeros where there is nothing."""
    total = parts.sum(axis=0)
    return parts / np.where(total > 0, total, 1.0)
