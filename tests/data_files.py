"""Writes the data files that the tests read."""

import netCDF4
import numpy as np

import adaptive_convection as ac


def formula(folder, content, call="f(depth)", **keys):
    path = folder / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return ac.Formula(call, f=ac.DataFile(file=path, **keys))


def write_netcdf(path, axes, values, kind="NETCDF4", name="v", **notes):
    """The values are stored as they are, whatever the attributes say."""
    values = np.asarray(values)
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for axis, nodes in axes.items():
            file.createDimension(axis, len(nodes))
            file.createVariable(axis, "d", [axis])[:] = nodes
        fill = notes.pop("_FillValue", None)
        variable = file.createVariable(name, values.dtype, [*axes], fill_value=fill)
        variable[:] = values
        variable.setncatts(notes)
    return path
