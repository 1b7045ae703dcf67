import warnings
import zlib
from dataclasses import replace

import numpy as np
import pytest

from adaptive_convection import InputError
from adaptive_convection.mesh.domains.gmsh import read_gmsh
from adaptive_convection.mesh.forest.roots import boundary_facets
from gmsh_files import SHAPES, Sample, encoded, unit_box
from support import MESHES, case_of, history, layer, slope, states

every_shape = pytest.mark.parametrize("shape", SHAPES)
FORMATS = [{"version": v, "binary": b} for v in ("2.2", "4.1") for b in (False, True)]


def on(mesh, **boundary):
    return {
        "domain": {"shape": "gmsh", "file": str(MESHES / f"{mesh}.msh")},
        "temperature": {"boundary": boundary},
        "time": {"end": 1},
    }


@pytest.fixture
def read(tmp_path):
    """Read a sample or a file's bytes. It must give the one warning that is named, or none."""

    def domain_of(content, warning=None, **options):
        path = tmp_path / "mesh.msh"
        path.write_bytes(content if isinstance(content, bytes) else encoded(content, **options))
        with warnings.catch_warnings(record=True, action="always") as caught:
            domain = read_gmsh(path)
        assert [warning in str(one.message) for one in caught if warning] == [True] * bool(warning)
        assert warning or not caught
        return domain

    return domain_of


def assert_identical(domain, plain):
    assert domain.sides == plain.sides
    assert np.array_equal(domain.roots.cells, plain.roots.cells)
    assert np.array_equal(domain.roots.labels, plain.roots.labels)
    assert domain.roots.points == pytest.approx(plain.roots.points, abs=1e-14)


def geometry(domain):
    """The centres of the cells and of each side's facets, whatever their numbers."""
    roots, (facets, labels) = domain.roots, boundary_facets(domain.roots)
    parts = {name: facets[labels == n] for name, n in domain.sides.items()} | {"": roots.cells}
    return {
        name: sorted(roots.points[rows].mean(axis=1).round(9).tolist())
        for name, rows in parts.items()
    }


@pytest.mark.filterwarnings("ignore:.*the group 'walls' overlaps")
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
                "whole",
                "second-order",
                "quadrilaterals",
                "overlapping-2.2",
                "overlapping-4.1",
            )
        ],
        ("numbered-groups", "11 12 13 14"),
        ("save-all", "bottom top unnamed"),
        ("two-sides", "bottom top unnamed"),
        ("no-groups", "unnamed"),
        ("cube", "bottom top unnamed"),
    ],
)
def test_the_unit_square_is_read_with_its_sides(mesh, sides):
    domain = case_of(on(mesh)).model.system.domain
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
        (on("save-all-2.2"), "SaveAll"),
        (on("one-partition-2.2"), "only one partition"),
        (on("one-partition-4.1"), "only one partition"),
        (on("absent"), "No such file"),
        (on("no-groups", top=0), "unknown side 'top'; choose from unnamed, all"),
    ],
)
def test_what_is_wrong_is_said(case, message):
    with pytest.raises(InputError, match=message):
        case_of(case)


@pytest.mark.parametrize(("length", "message"), [(10, "not a Gmsh mesh"), (1000, "cut short")])
def test_a_truncated_file(tmp_path, length, message):
    (path := tmp_path / "cut.msh").write_bytes(
        (MESHES / "square-4.1-binary.msh").read_bytes()[:length]
    )
    with pytest.raises(InputError, match=message):
        case_of(on("cube"), {"domain.file": str(path)})


@pytest.mark.parametrize(
    ("mesh", "checksum"),
    [
        ("square-2.2-binary", 1032119738),
        ("square-4.1-text", 3890589960),
        ("stray-elements", 908791545),
        ("second-order", 2304169259),
        ("quadrilaterals", 204880688),
        ("two-sides", 1673046679),
        ("cube", 1332941243),
    ],
)
def test_the_numbers_that_checkpoints_rely_on_are_those_of_the_first_release(mesh, checksum):
    domain = read_gmsh(MESHES / f"{mesh}.msh")
    arrays = domain.roots.points, domain.roots.cells, domain.roots.labels
    assert zlib.crc32(repr([domain.sides, *(a.tolist() for a in arrays)]).encode()) == checksum


@pytest.mark.parametrize(
    "mesh",
    [
        *("parametric-2.2-text", "parametric-2.2-binary", "appended-view"),
        *("partitioned-4.0-text", "partitioned-4.1-binary"),
    ],
)
def test_gmsh_s_own_ways_of_saving_change_nothing(read, mesh):
    plain = read_gmsh(MESHES / "whole.msh")
    assert_identical(read((MESHES / f"{mesh}.msh").read_bytes()), plain)


def test_groups_that_were_split_by_partition_are_joined(read):
    domain = read((MESHES / "partitioned-2.2-binary.msh").read_bytes())
    assert geometry(domain) == geometry(read_gmsh(MESHES / "whole.msh"))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_files_that_meshio_writes(read, tmp_path, version, binary):
    import meshio

    sample, path = unit_box("tetra"), tmp_path / "theirs.msh"
    meshio.gmsh.write(path, meshio.Mesh(sample.points, [("tetra", sample.cells)]), version, binary)
    assert_identical(read(path.read_bytes()), read(sample.with_cells(sample.cells)))


@every_shape
def test_the_encoding_and_the_tags_change_nothing(read, shape):
    sample = unit_box(shape)
    plain, random = read(sample), np.random.default_rng(0)
    assert plain.roots.volumes.sum() == pytest.approx(1)
    tags = 1 + random.choice(2**31 - 1, len(sample.points), replace=False)
    for options in FORMATS:
        assert_identical(read(sample, tags=tags, parametric=True, **options), plain)
        assert_identical(read(sample, order=">", **options), plain)
    assert_identical(read(sample, tags=tags << 20), plain)


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_text_as_editors_save_it(read, version):
    sample = unit_box()
    sample.names[1, 1] = "côté gauche"
    text = encoded(sample, version).decode()
    plain = read(sample)
    assert "côté gauche" in plain.sides
    for end in ("\r\n", "\r", " \n", "\n\n"):
        assert_identical(read(text.replace("\n", end).encode()), plain)
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert_identical(read(text.rstrip().encode(encoding)), plain)
    with pytest.raises(InputError, match=r"\$Nodes.*0,5"):
        read(text.replace("0.5", "0,5").encode())


@pytest.mark.parametrize("options", FORMATS, ids=str)
def test_damage_never_gets_past_as_another_kind_of_error(tmp_path, options):
    content, random = encoded(unit_box(), **options), np.random.default_rng(1)
    path, refused = tmp_path / "damaged.msh", 0
    for place in random.integers(len(content), size=150):
        new = random.choice([b"", b"9", b"-", b"\xff", b"\x7f"])
        path.write_bytes(content[:place] + new + content[place + 1 :])
        try:
            with warnings.catch_warnings(action="ignore"):
                read_gmsh(path)
        except InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize("shape", ["triangle", "quad"])
@pytest.mark.parametrize(
    "move",
    [
        lambda x, y, z: (x, z, y),
        lambda x, y, z: (z - 3, x, y),
        lambda x, y, z: (x, y, z + 7e5),
        lambda x, y, z: (x, y * np.cos(np.pi / 2), y),
    ],
    ids=["xz", "yz", "offset", "turned"],
)
def test_any_coordinate_plane_will_do(read, shape, move):
    assert_identical(read(unit_box(shape).moved(move)), read(unit_box(shape)))


def test_strays_off_the_plane_are_ignored(read):
    plain = unit_box()
    blocks = [(0, 7, np.array([[0]])), (1, 8, np.array([[0, 1], [1, 2]]))]
    blocks += [(dimension, group, rows + 2) for dimension, group, rows in plain.blocks]
    stray = Sample(np.vstack([[0.5, 0.5, 1], [0, 0, -2], plain.points]), blocks, plain.names)
    for options in FORMATS:
        assert_identical(read(stray, **options), read(plain))


@every_shape
def test_names_and_tags_may_recur_in_other_dimensions(read, shape):
    plain = unit_box(shape)
    names = plain.names | {(SHAPES[shape][0], 1): "top", (0, 2): "left"}
    assert_identical(read(replace(plain, names=names)), read(plain))


def test_groups_of_one_name_are_one_side(read):
    plain = unit_box()
    names = {
        key: "walls" if name in ("left", "right") else name for key, name in plain.names.items()
    }
    domain, apart = read(replace(plain, names=names)), geometry(read(plain))
    assert geometry(domain)["walls"] == apart["left"] + apart["right"]
    assert sorted(domain.aliases.values()) == ["bottom", "top"]


def test_a_named_group_also_goes_by_its_number():
    assert case_of(on("whole", **{"3": 0})).model.system.boundaries.temperatures.keys() == {
        case_of(on("whole")).model.system.domain.sides["top"]
    }


def test_a_side_that_is_less_than_its_group_is_named(read):
    plain = unit_box()
    _, group, rows = plain.blocks[0]
    name = plain.names[1, group]
    inlet = replace(plain, blocks=[(1, 9, rows[:1]), *plain.blocks])
    assert len(geometry(read(inlet, f"the group '{name}' overlaps '9'"))[name]) == 1
    centre = np.flatnonzero((plain.points[:, :2] == 0.5).all(axis=1))[0]
    inward = replace(plain, blocks=[(1, group, np.array([[rows[0, 0], centre]])), *plain.blocks])
    assert_identical(read(inward, f"part of the group '{name}' is not on"), read(plain))


def test_cells_outside_every_group_count_and_are_named(read):
    plain = unit_box()
    blocks = [*plain.blocks[:-1], (2, 1, plain.cells[:5]), (2, 0, plain.cells[5:])]
    assert_identical(read(replace(plain, blocks=blocks), "3 cells are in no"), read(plain))


@pytest.mark.parametrize("options", FORMATS, ids=str)
def test_periodic_sides_are_refused(read, options):
    is_binary = options == {"version": "4.1", "binary": True}
    start, end = encoded(unit_box(), **options) + b"$Periodic\n", b"\n$EndPeriodic\n"
    assert_identical(read(start + (bytes(8) if is_binary else b"0") + end), read(unit_box()))
    link = (
        np.array([1, 0, 1, 2, 1, 0, 0, 0, 0], "<i4").tobytes() if is_binary else b"1\n1 2 1\n0\n0"
    )
    with pytest.raises(InputError, match="periodic"):
        read(start + link + end)


def cracked(shape, length, width=0.0):
    """Double the nodes at x = 1/2 whose y is below `length`."""
    sample = unit_box(shape, 4)
    x, y, _ = sample.points.T
    doubled = np.flatnonzero((x == 0.5) & (y < length))
    twins = np.arange(len(x))
    twins[doubled] = len(x) + np.arange(len(doubled))
    is_right = x[sample.cells].mean(axis=1, keepdims=True) > 0.5
    cells = np.where(is_right, twins[sample.cells], sample.cells)
    return sample.with_cells(cells, sample.points[doubled] + [width, 0, 0])


@every_shape
@pytest.mark.parametrize("scale", [(1, 1, 1), (3e6, 1e4, 1e5)])
def test_doubled_nodes_are_named(read, shape, scale):
    def scaled(sample):
        return replace(sample, points=sample.points * scale)

    for width in (0, 1e-9, -1e-9):
        read(
            scaled(cracked(shape, 0.4, width)),
            f"doubled nodes leave a crack near ({scale[0] / 2:g}",
        )
        with pytest.raises(InputError, match=r"doubled nodes.* 2 disconnected pieces"):
            read(scaled(cracked(shape, 2, width)))
    read(scaled(cracked(shape, 0.4, 0.01)))  # a notch
    with pytest.raises(InputError, match="msh: the mesh falls into 2 disconnected pieces"):
        read(scaled(cracked(shape, 2, 0.01)))


@pytest.mark.parametrize("shape", ["triangle", "tetra"])
@pytest.mark.parametrize("share", [0.5, 0.3])
def test_a_hanging_node_is_refused(read, shape, share):
    sample = unit_box(shape, 3)
    centres = sample.points[sample.cells].mean(axis=1)
    inner = np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()
    (first, second, *rest), new = sample.cells[inner], len(sample.points)
    cells = [*np.delete(sample.cells, inner, axis=0), [first, new, *rest], [new, second, *rest]]
    point = share * sample.points[first] + (1 - share) * sample.points[second]
    with pytest.raises(InputError, match="hanging nodes"):
        read(sample.with_cells(cells, [point]))


@every_shape
def test_a_tangled_mesh_is_refused(read, shape):
    sample = unit_box(shape)
    sample.points[(sample.points[:, : SHAPES[shape][0]] == 0.5).all(axis=1), :2] = 2.3, 2.1
    with pytest.raises(InputError, match="tangled"):
        read(sample)


@pytest.mark.parametrize("shape", ["quad", "hexahedron"])
def test_a_block_that_is_not_convex_is_named(read, shape):
    sample = unit_box(shape)
    sample.points[(sample.points[:, :2] == 0.5).all(axis=1), :2] = 0.8
    read(sample, "not convex")


def test_a_tilted_plane_and_a_flat_cell_are_refused(read):
    with pytest.raises(InputError, match="plane of constant x, y or z"):
        read(unit_box().moved(lambda x, y, z: (x, y, x)))
    with pytest.raises(InputError, match="no area"):
        read(unit_box().moved(lambda x, y, z: (x, y * x, z)))


def test_a_cell_type_that_the_file_overrules_says_so():
    with pytest.warns(UserWarning, match="cell_type = 'triangle' has no effect"):
        case_of(on("quadrilaterals"), {"domain.cell_type": "triangle"})


def inverted(sample):
    """Mirror every other cell."""
    dimension, group, cells = sample.blocks[-1]
    mirror = [4, 5, 6, 7, 0, 1, 2, 3] if cells.shape[1] == 8 else [2, 1, 0, 3][: cells.shape[1]]
    cells = np.where(np.arange(len(cells))[:, None] % 2, cells, cells[:, mirror])
    return replace(sample, blocks=[*sample.blocks[:-1], (dimension, group, cells)])


@pytest.mark.parametrize("shape", ["triangle", "tetra"])
def test_inverted_simplices_give_the_same_mesh(read, shape):
    assert_identical(read(inverted(unit_box(shape))), read(unit_box(shape)))


@pytest.mark.mpi
@pytest.mark.verify
@pytest.mark.parametrize("shape", ["hexahedron", "quad"])
def test_inverted_blocks_give_the_same_solution(tmp_path, shape):
    means = []
    for sample in (unit_box(shape), inverted(unit_box(shape))):
        (path := tmp_path / "mesh.msh").write_bytes(encoded(sample))
        case = layer(0.5, 2, SHAPES[shape][0]) | {"domain": {"shape": "gmsh", "file": str(path)}}
        solution = next(states(case)).solution
        means.append(solution.grid.read(solution.temperature).mean(axis=1))
    assert means[0].min() > 1e-4
    assert means[1] == pytest.approx(means[0], rel=1e-6)


@pytest.mark.wide
@pytest.mark.mpi
def test_an_unstructured_mesh_adapts_at_the_optimal_rate():
    case = layer(0.01) | {"domain": on("square-4.1-binary")["domain"]}
    rows = history(case, {"adapt.strategy": "equidistribute", "adapt.max_cells": 3000})
    assert slope(rows["dofs"][-3:], rows["error"][-3:]) > 0.9


def test_a_prescribed_flow_may_have_disconnected_pieces(tmp_path):
    import meshio

    corners = np.array([[0.0, 0], [1, 0], [0, 1], [2, 0], [3, 0], [2, 1]])
    cells = [("triangle", np.arange(6).reshape(2, 3))]
    meshio.write_points_cells(tmp_path / "two.msh", corners, cells, file_format="gmsh22")
    case = {"domain": {"shape": "gmsh", "file": str(tmp_path / "two.msh")}, "time": {"end": 1}}
    with pytest.raises(InputError, match="2 disconnected pieces"):
        case_of(case)
    with pytest.warns(UserWarning, match="2 disconnected pieces"):
        assert len(case_of(case, {"velocity.prescribed": [0, 0]}).model.system.domain.roots) == 2
