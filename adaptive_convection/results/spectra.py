"""The power of a field by its lateral wavenumber. The powers add up to its mean square."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..output.legend import Legend
from ..runtime.arrays import Floats
from ..runtime.errors import InputError

OVERSAMPLING = {1: 16, 2: 6}  # points for each mode, by the number of lateral axes
Sampler = Callable[..., xr.DataArray]


def lateral_spectrum(sample: Sampler, legend: Legend, bounds: Floats, modes: int) -> xr.DataArray:
    """`sample` takes the lateral coordinates, and `bounds` are those of the mesh."""
    count = max(OVERSAMPLING[len(bounds) - 1] * modes, 512 // (len(bounds) - 1) ** 2)
    if legend.shape == "box":
        return _of_box(sample, legend, bounds[:-1], modes, count)
    longitudes = 360 * (np.arange(count) + 0.5) / count
    if legend.shape == "annulus":
        values = _whole(sample(longitude=longitudes))
        return _along(values, "longitude", "degree", modes, is_periodic=True)
    if legend.shape == "shell":
        return _of_shell(sample, longitudes, modes)
    raise InputError("a spectrum needs a box, an annulus or a shell")


def _of_box(
    sample: Sampler, legend: Legend, bounds: Floats, modes: int, count: int
) -> xr.DataArray:
    """Between walls the modes are cosines, and along a periodic axis whole waves."""
    shares = (np.arange(count) + 0.5) / count
    axes = {
        name: low + (high - low) * shares for name, (low, high) in zip("xy", bounds, strict=False)
    }
    values = _whole(sample(**axes))
    amplitudes: Any = values
    for axis, name in enumerate(axes):
        amplitudes = _transformed(amplitudes, name, axis in legend.periodic_axes)
    power = abs(amplitudes) ** 2
    for axis, name in enumerate(axes):
        is_periodic = axis in legend.periodic_axes
        suffix = "" if len(axes) == 1 else f"_{name}"
        power = _folded(power, name, f"mode{suffix}", modes, is_periodic)
        longest = np.ptp(bounds[axis]) * (1 if is_periodic else 2)
        with np.errstate(divide="ignore"):
            power.coords[f"wavelength{suffix}"] = longest / power[f"mode{suffix}"]
    return power


def _along(
    values: xr.DataArray, axis: str, name: str, modes: int, is_periodic: bool
) -> xr.DataArray:
    return _folded(
        abs(_transformed(values, axis, is_periodic)) ** 2, axis, name, modes, is_periodic
    )


def _transformed(values: xr.DataArray, axis: str, is_periodic: bool) -> xr.DataArray:
    from scipy.fft import dct, fft

    transform = fft if is_periodic else dct
    amplitudes = transform(values.values, axis=values.get_axis_num(axis), norm="ortho")
    return values.copy(data=amplitudes / values.sizes[axis] ** 0.5).drop_vars(axis)


def _folded(
    power: xr.DataArray, axis: str, name: str, modes: int, is_periodic: bool
) -> xr.DataArray:
    """Keep the first modes. Whole waves come as pairs that run either way."""
    numbers = np.arange(modes + 1)
    kept = power.isel({axis: numbers})
    if is_periodic:
        kept = kept + power.isel({axis: -numbers}) * xr.DataArray(numbers > 0, dims=axis)
    return kept.rename({axis: name}).assign_coords({name: numbers})


def _of_shell(sample: Sampler, longitudes: Floats, degrees: int) -> xr.DataArray:
    from scipy.special import sph_legendre_p_all

    sines, weights = np.polynomial.legendre.leggauss(len(longitudes) // 2)
    values = _whole(sample(longitude=longitudes, latitude=np.degrees(np.arcsin(sines))))
    values = values.transpose(..., "latitude", "longitude")
    orders = np.fft.rfft(values.values, norm="forward")[..., : degrees + 1]
    legendre = sph_legendre_p_all(degrees, degrees, np.arccos(sines))[0][:, : degrees + 1]
    amplitudes = 2 * np.pi * np.einsum("lmi,i,...im->...lm", legendre, weights, orders)
    power = abs(amplitudes) ** 2 @ np.where(np.arange(degrees + 1) > 0, 2.0, 1.0) / (4 * np.pi)
    rest = values.isel(latitude=0, longitude=0, drop=True)
    coordinates = {**rest.coords, "degree": np.arange(degrees + 1)}
    return xr.DataArray(power, coordinates, [*rest.dims, "degree"], values.name)


def _whole(values: xr.DataArray) -> xr.DataArray:
    if not np.isfinite(values).all():
        raise InputError(
            f"'{values.name}' has no value at some points of that depth, as above a valley; take "
            "a depth that lies within the domain all along"
        )
    return values
