import numpy as np
import pytest

from adaptive_convection import InputError
from support import MESHES, history, layer, setup_of, slope


def on(mesh, **boundary):
    return {
        "domain": {"shape": "gmsh", "file": str(MESHES / f"{mesh}.msh")},
        "temperature": {"boundary": boundary},
        "time": {"end": 1},
    }


@pytest.mark.parametrize(
    ("mesh", "sides"),
    [
        *[
            (f"square-{kind}", "bottom left right top")
            for kind in ("2.2-text", "2.2-binary", "4.1-text", "4.1-binary")
        ],
        *[
            (name, "bottom left right top")
            for name in (
                "stray-elements",
                "second-order",
                "quadrilaterals",
                "overlapping-2.2",
                "overlapping-4.1",
            )
        ],
        ("numbered-groups", "11 12 13 14"),
        ("two-sides", "bottom top unnamed"),
        ("no-groups", "unnamed"),
        ("cube", "bottom top unnamed"),
    ],
)
def test_the_unit_square_is_read_with_its_sides(mesh, sides):
    domain = setup_of(on(mesh)).domain
    assert sorted(domain.sides) == sides.split()
    assert domain.roots.volumes.sum() == pytest.approx(1)
    if "top" in domain.sides:
        cell, facet = np.nonzero(domain.roots.labels == domain.sides["top"])
        vertices = domain.roots.cells[cell[:, None], domain.roots.reference_facets[facet]]
        assert domain.roots.points[vertices, -1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (on("mixed-cells"), r"mixed cell types \(quad, triangle\)"),
        (on("no-surface"), "put the surface or volume in one"),
        (on("save-all"), "SaveAll"),
        (on("absent"), "No such file"),
        (on("no-groups", top=0), "unknown side 'top'; choose from unnamed, all"),
    ],
)
def test_what_is_wrong_is_said(case, message):
    with pytest.raises(InputError, match=message):
        setup_of(case)


@pytest.mark.parametrize(("length", "message"), [(10, "not a Gmsh mesh"), (1000, "cut short")])
def test_a_truncated_file(tmp_path, length, message):
    (path := tmp_path / "cut.msh").write_bytes(
        (MESHES / "square-4.1-binary.msh").read_bytes()[:length]
    )
    with pytest.raises(InputError, match=message):
        setup_of(on("cube"), {"domain.file": str(path)})


@pytest.mark.mpi
def test_an_unstructured_mesh_adapts_at_the_optimal_rate():
    case = layer(0.01) | {"domain": on("square-4.1-binary")["domain"]}
    rows = history(case, {"adapt.strategy": "equidistribute", "adapt.max_cells": 3000})
    assert slope(rows["dofs"][-3:], rows["error"][-3:]) > 0.9
