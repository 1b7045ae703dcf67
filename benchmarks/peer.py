"""Drives G-ADOPT, with its default solvers for 2D. Prints one line of JSON.

Usage: peer.py steady TOLERANCE | peer.py steps BLOCKS RAYLEIGH CONTRAST STEP WARM_STEPS TIMED_STEPS
"""

import json
import sys
import time

arguments, sys.argv[1:] = sys.argv[1:], []  # PETSc would take them for its own

import firedrake as fd  # noqa: E402
import gadopt  # noqa: E402

LEFT, RIGHT, BOTTOM, TOP = 1, 2, 3, 4


class Convection:
    """Taylor–Hood Stokes with free slip, and the implicit midpoint rule for the temperature."""

    def __init__(
        self, mesh: fd.MeshGeometry, family: str, rayleigh: float, contrast: float, step: float
    ) -> None:
        mesh.cartesian = True
        x, y = fd.SpatialCoordinate(mesh)
        self.temperature = fd.Function(fd.FunctionSpace(mesh, family, 2))
        initial = 1 - y + 0.05 * fd.cos(fd.pi * x) * fd.sin(fd.pi * y)
        (self.temperature.interpolate if family == "CG" else self.temperature.project)(initial)
        space = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
        self.state = state = fd.Function(space)
        self.velocity = state.subfunctions[0]
        self.carrier, self.step = fd.Function(self.velocity), fd.Constant(step)
        viscosity = {} if contrast == 1 else {"mu": fd.exp(-fd.ln(contrast) * self.temperature)}
        approximation = gadopt.BoussinesqApproximation(fd.Constant(rayleigh), **viscosity)
        null = gadopt.create_stokes_nullspace(space, closed=True, rotational=False)
        self.stokes = gadopt.StokesSolver(
            state,
            approximation,
            self.temperature,
            bcs={LEFT: {"ux": 0}, RIGHT: {"ux": 0}, BOTTOM: {"uy": 0}, TOP: {"uy": 0}},
            constant_jacobian=contrast == 1,
            nullspace=null,
            transpose_nullspace=null,
        )
        self.energy = gadopt.EnergySolver(
            self.temperature,
            self.carrier,
            approximation,
            self.step,
            gadopt.ImplicitMidpoint,
            bcs={BOTTOM: {"T": 1.0}, TOP: {"T": 0.0}},
        )

    def measures(self) -> dict[str, float]:
        return {
            "nusselt_top": -fd.assemble(self.temperature.dx(1) * fd.ds(TOP)),
            "vrms": fd.norm(self.velocity),
        }


def steady(tolerance: float) -> dict[str, float]:
    """Blankenbach 1a as in the tutorial: 40² Q2 cells, in time until T stops changing.

    Each step evaluates the tutorial's statistics once. Like our run, it writes no ParaView files.
    """
    model = Convection(fd.UnitSquareMesh(40, 40, quadrilateral=True), "CG", 1e4, 1, 1e-6)
    adaptor = gadopt.TimestepAdaptor(
        model.step,
        model.velocity,
        model.carrier.function_space(),
        maximum_timestep=0.1,
        increase_tolerance=1.5,
    )
    change = (model.temperature - model.energy.T_old) ** 2 * fd.dx
    diagnostics = gadopt.GeodynamicalDiagnostics(model.state, model.temperature, BOTTOM, TOP)
    logged = diagnostics.u_rms, diagnostics.u_rms_top, diagnostics.Nu_top, diagnostics.Nu_bottom
    logged += diagnostics.T_avg, lambda: diagnostics.ux_max(TOP)
    log, logging = [], 0.0
    for count in range(1, 20_000):
        adaptor.update_timestep()
        model.stokes.solve()
        model.carrier.assign(model.velocity)
        model.energy.solve()
        started = time.perf_counter()
        log.append([quantity() for quantity in logged])
        logging += time.perf_counter() - started
        if fd.assemble(change) ** 0.5 < tolerance:
            return model.measures() | {"steps": count, "logging_seconds": logging}
    raise RuntimeError("no steady state")


def steps(
    blocks: float, rayleigh: float, contrast: float, step: float, warm: float, timed: float
) -> dict[str, float]:
    """Fixed steps with DG2 on our own triangles; the velocity is extrapolated to mid-step."""
    from adaptive_convection.mesh.domains.box import box
    from adaptive_convection.mesh.grid import Grid

    mesh = fd.Mesh(Grid(box([1.0, 1.0], [int(blocks)] * 2)).mesh.topology_dm.clone())
    model = Convection(mesh, "DG", rayleigh, contrast, step)
    model.stokes.solve()
    earlier = fd.Function(model.velocity)
    for count in range(int(warm + timed)):
        if count == warm:
            started = time.perf_counter()
        model.carrier.assign(1.5 * model.velocity - 0.5 * earlier)
        earlier.assign(model.velocity)
        model.energy.solve()
        model.stokes.solve()
    return {"seconds_per_step": (time.perf_counter() - started) / timed} | model.measures()


if __name__ == "__main__":
    print(json.dumps({"steady": steady, "steps": steps}[arguments[0]](*map(float, arguments[1:]))))
