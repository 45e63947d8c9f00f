"""One body, written by Gmsh, VTK and meshio in each of their formats, reads to the same values or is refused."""

import itertools
from contextlib import contextmanager

import meshio
import numpy as np
import pytest
import pyvista
import vtk

from eit_bempp import InputError, MeshError, read_cells, read_mesh

RANDOM = np.random.default_rng(11)
ORIGIN, SIDES = RANDOM.uniform(-1, 1, 3), RANDOM.uniform(0.1, 0.3, 3)
# A box with an electrode on each end, and a core of a third of its size.
AREAS = [2 * SIDES[0] * (SIDES[1] + SIDES[2]), SIDES[1] * SIDES[2], SIDES[1] * SIDES[2]]
GROUPS = {"groups": ["left", "right"], "materials": {"water": 0.5, "core": 5.0}}


def volume_of(surface):
    return (surface.centroids * surface.area_vectors).sum() / 3


def assert_is_the_body(path, rel=1e-9, **options):
    found = read_mesh(path, **options)
    surface = found.surface
    assert volume_of(surface) == pytest.approx(SIDES.prod(), rel=rel)
    assert surface.areas.sum() == pytest.approx(sum(AREAS), rel=rel)
    assert surface.vertices.min(axis=0) == pytest.approx(ORIGIN, abs=rel)
    if "groups" in options or "tags" in options:
        assert np.bincount(surface.tags, surface.areas) == pytest.approx(AREAS, rel=rel)
        assert surface.centroids[surface.tags == 1, 0] == pytest.approx(ORIGIN[0], abs=rel)
    regions = [(volume_of(inner), conductivity) for inner, conductivity in found.regions]
    assert regions == ([(pytest.approx(SIDES.prod() / 27, rel=rel), 5.0)] if "materials" in options else [])
    assert found.conductivity == (0.5 if "materials" in options else None)
    return found


@contextmanager
def gmsh_model(cells="tetra", order=1, complete=True, partitions=0, named=True):
    """The body in 27 blocks. Every cell is also in a group of all cells, which comes first."""
    try:
        import gmsh
    except OSError as error:
        pytest.skip(f"Gmsh lacks a system library: {error}")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        geo, model = gmsh.model.geo, gmsh.model
        shapes = [(0, geo.addPoint(*ORIGIN))]
        for axis, step in enumerate(np.diag(SIDES / 3)):
            layers = {"numElements": [1], "recombine": cells == "hexahedron" or (cells == "wedge" and axis == 2)}
            front, shapes = shapes, []
            for _ in range(3):
                made = geo.extrude(front, *step, **({} if cells == "tetra" else layers))
                shapes += [own for own in made if own[0] == axis + 1]
                front = [made[k - 1] for k, own in enumerate(made) if own[0] == axis + 1]
        geo.synchronize()

        def within(dimension, low, high):
            box = [*(ORIGIN + SIDES * low - 1e-6), *(ORIGIN + SIDES * high + 1e-6)]
            return [tag for _, tag in model.getEntitiesInBoundingBox(*box, dimension)]

        core, left, right = within(3, 1 / 3, 2 / 3), within(2, 0, [0, 1, 1]), within(2, [1, 0, 0], 1)
        groups = [
            (3, 1, "all", within(3, 0, 1)),
            (3, 2, "water", sorted(set(within(3, 0, 1)) - set(core))),
            (3, 3, "core", core),
            (2, 1, "all", [abs(tag) for _, tag in model.getBoundary(shapes)]),
            (2, 11, "left", [-tag for tag in left]),
            (2, 12, "right", right),
        ]
        for dimension, number, name, entities in groups:
            model.addPhysicalGroup(dimension, entities, number, name if named else "")
        gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", not complete)
        model.mesh.generate(3)
        model.mesh.setOrder(order)
        if partitions:
            model.mesh.partition(partitions)
        yield gmsh
    finally:
        gmsh.finalize()


def written(gmsh, path, **options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))
    return path


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"order": 2},
        {"partitions": 3},
        {"cells": "hexahedron", "order": 2},
        {"cells": "hexahedron", "order": 2, "complete": False},
        {"cells": "wedge"},
        {"cells": "wedge", "order": 2, "partitions": 2},
        {"cells": "wedge", "order": 2, "complete": False},
    ],
    ids=str,
)
def test_gmshs_own_files(tmp_path, model):
    with gmsh_model(**model) as gmsh:
        for version, binary, parametric in itertools.product((2.2, 4.1), (0, 1), (0, 1)):
            options = {"MshFileVersion": version, "Binary": binary, "SaveParametric": parametric}
            path = written(gmsh, tmp_path / "a.msh", SaveAll=version > 4 and parametric, **options)
            assert_is_the_body(path, **GROUPS)
        assert_is_the_body(path, groups=[11, 12], materials={"all": 0.5, "3": 5.0})


def test_gmshs_groups_may_be_unnamed_and_must_each_get_cells(tmp_path):
    with gmsh_model(named=False) as gmsh:
        paths = [written(gmsh, tmp_path / f"{version}.msh", MshFileVersion=version) for version in (2.2, 4.0, 4.1)]
    for path in paths:
        assert_is_the_body(path, groups=[11, 12], materials={1: 0.5, 3: 5.0})
    for materials, cause in [({1: 1, 2: 2, 3: 3}, "1 gets no cell"), ({1: 1, 7: 2}, "7 gets no"), ({2: 1}, "3 has no")]:
        with pytest.raises(InputError, match=cause):
            read_mesh(path, materials=materials)


def test_what_gmsh_leaves_out_is_named(tmp_path):
    with gmsh_model() as gmsh:
        with pytest.raises(InputError, match="SaveAll"):
            read_mesh(written(gmsh, tmp_path / "a.msh", MshFileVersion=2.2, SaveAll=1), **GROUPS)
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        gmsh.model.mesh.partition(2)
        assert_is_the_body(written(gmsh, tmp_path / "a.msh", MshFileVersion=4.1, SaveAll=0), **GROUPS)
        written(gmsh, tmp_path / "a.msh", PartitionSplitMeshFiles=1)
    with pytest.raises(InputError, match="lacks its partition 2"):
        read_mesh(tmp_path / "a_1.msh")
    with gmsh_model(order=3) as gmsh, pytest.raises(InputError, match="triangle10"):
        read_mesh(written(gmsh, tmp_path / "a.msh"))


@pytest.mark.parametrize("model", [{}, {"order": 2}, {"cells": "wedge", "order": 2, "complete": False}], ids=str)
def test_gmshs_exports(tmp_path, model):
    with gmsh_model(**model) as gmsh:
        assert_is_the_body(written(gmsh, tmp_path / "a.inp", SaveGroupsOfElements=1), **GROUPS)
        for binary in (0, 1):
            assert_is_the_body(written(gmsh, tmp_path / "a.vtk", Binary=binary))
        for ending in ("mesh", "stl", "bdf", "su2", "unv", "off", "ply2"):
            try:
                assert_is_the_body(written(gmsh, tmp_path / f"a.{ending}", Binary=0, BdfFieldFormat=1), rel=1e-3)
            except InputError:
                assert model or ending not in ("mesh", "stl")


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_gmshs_data_go_by_their_tags(tmp_path, version, binary):
    with gmsh_model() as gmsh:
        nodes, points, _ = gmsh.model.mesh.getNodes()
        order = np.random.default_rng(1).permutation(len(nodes))
        cells = gmsh.model.mesh.getElementsByType(4)[0]
        centres = gmsh.model.mesh.getBarycenters(4, -1, False, True).reshape(-1, 3)
        potential, conductivity = gmsh.view.add("u"), gmsh.view.add("sigma")
        for step in range(2):
            gmsh.view.addHomogeneousModelData(potential, step, "", "NodeData", nodes[order], points[step::3][order])
        gmsh.view.addHomogeneousModelData(conductivity, 0, "", "ElementData", cells[::-1], centres[::-1, 2])
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.view.write(potential, str(tmp_path / "u.msh"))
        gmsh.view.write(conductivity, str(tmp_path / "sigma.msh"))
    mesh = read_cells(tmp_path / "u.msh")
    assert np.c_[mesh.point_data["u_0"], mesh.point_data["u_1"]] == pytest.approx(mesh.points[:, :2])
    mesh = read_cells(tmp_path / "sigma.msh")
    assert mesh.cell_data_dict["sigma"]["tetra"] == pytest.approx(mesh.points[mesh.cells_dict["tetra"], 2].mean(axis=1))


def voxels():
    grid = pyvista.ImageData(dimensions=(4, 4, 4), spacing=SIDES / 3, origin=ORIGIN)
    grid.cell_data["material"] = np.where(np.arange(27) == 13, 2, 1).astype(np.uint8)
    return with_needless_arrays(grid)


def with_needless_arrays(grid):
    grid.field_data["source"] = ["a scan"]
    grid.cell_data["label"] = np.array(["some text"] * grid.n_cells)
    grid.point_data["stress"] = np.ones((grid.n_points, 9), np.float32)
    bits = vtk.vtkBitArray()
    bits.SetName("chosen")
    for k in range(grid.n_cells):
        bits.InsertNextValue(k % 2)
    grid.GetCellData().AddArray(bits)
    return grid


def skin():
    extractor = vtk.vtkDataSetSurfaceFilter()
    extractor.SetInputData(voxels().cast_to_structured_grid())
    extractor.Update()
    faces = pyvista.wrap(extractor.GetOutput())
    faces.clear_data()
    ends = np.isclose(faces.cell_centers().points[:, :1], [ORIGIN[0], ORIGIN[0] + SIDES[0]])
    faces.cell_data["electrode"] = ends @ [1, 2]
    return faces


def write(writer, data, path, **settings):
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()
    return path


MATERIALS = {"materials": {1: 0.5, 2: 5.0}, "material_tags": "material"}
DATASETS = {
    "ImageData.vti": (voxels, MATERIALS),
    "RectilinearGrid.vtr": (lambda: voxels().cast_to_rectilinear_grid(), MATERIALS),
    "StructuredGrid.vts": (lambda: voxels().cast_to_structured_grid(), MATERIALS),
    "UnstructuredGrid.vtu": (lambda: voxels().cast_to_unstructured_grid(), MATERIALS),
    "UnstructuredGrid.tetra.vtu": (lambda: voxels().cast_to_unstructured_grid().triangulate(), MATERIALS),
    "PolyData.vtp": (lambda: with_needless_arrays(skin()), {"tags": "electrode"}),
    "PolyData.strips.vtp": (lambda: skin().triangulate().strip(), {}),
}
ENCODINGS = [{"DataMode": 0}] + [
    {"DataMode": mode, "EncodeAppendedData": encoded, "CompressorType": packing, "HeaderType": bits, "ByteOrder": order}
    for (mode, encoded), (packing, bits, order) in itertools.product(
        [(1, True), (2, True), (2, False)], [(0, 32, 0), (1, 64, 1), (2, 32, 1), (3, 64, 0)]
    )
]


@pytest.mark.parametrize("name", DATASETS)
def test_vtks_own_files(tmp_path, name):
    make, options = DATASETS[name]
    data = make()
    for settings in ENCODINGS:
        writer = getattr(vtk, f"vtkXML{name.split('.')[0]}Writer")()
        assert_is_the_body(write(writer, data, tmp_path / name, **settings), rel=1e-5, **options)
    if not name.endswith(".tetra.vtu"):
        data.field_data.clear()  # it takes a second process to read
    for kind, version in itertools.product((1, 2), (42, 51)):
        path = write(vtk.vtkDataSetWriter(), data, tmp_path / "a.vtk", FileType=kind, FileVersion=version)
        assert_is_the_body(path, rel=1e-4, **options)


@pytest.mark.parametrize("ghosts", [0, 1])
def test_vtks_pieces(tmp_path, ghosts):
    pieces = vtk.vtkExtractUnstructuredGridPiece()
    pieces.SetInputData(voxels().cast_to_unstructured_grid())
    for writer, name in [
        (vtk.vtkXMLUnstructuredGridWriter(), "a.vtu"),
        (vtk.vtkXMLPUnstructuredGridWriter(), "a.pvtu"),
    ]:
        writer.SetInputConnection(pieces.GetOutputPort())
        writer.SetFileName(str(tmp_path / name))
        writer.SetNumberOfPieces(3)
        writer.SetGhostLevel(ghosts)
        if name == "a.pvtu":
            writer.SetEndPiece(2)
        writer.Write()
        assert (tmp_path / name).read_bytes().count(b"<Piece") == 3
        assert_is_the_body(tmp_path / name, rel=1e-5, **MATERIALS)
    (tmp_path / "a_1.vtu").unlink()
    with pytest.raises(InputError, match="piece 1"):
        read_mesh(tmp_path / "a.pvtu")


def test_vtks_blocks_are_groups(tmp_path):
    grid, faces = voxels().cast_to_structured_grid(), skin()
    ends = {name: faces.extract_cells(faces["electrode"] == k) for k, name in enumerate(["left", "right"], 1)}
    parts = {name: grid.extract_cells(grid["material"] == k) for k, name in enumerate(["water", "core"], 1)}
    pyvista.MultiBlock({"body": pyvista.MultiBlock(parts), **ends}).save(tmp_path / "a.vtm")
    assert_is_the_body(tmp_path / "a.vtm", **GROUPS)
    assert_is_the_body(tmp_path / "a.vtm", tags="electrode", **MATERIALS)
    grid = grid.cast_to_unstructured_grid()
    grid.GetCellData().RemoveArray("chosen")
    assert_is_the_body(write(vtk.vtkHDFWriter(), grid, tmp_path / "a.vtkhdf"), **MATERIALS)


def test_an_images_direction_and_hidden_cells_count(tmp_path):
    grid = voxels()
    grid.direction_matrix = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    grid.cell_data["vtkGhostType"] = np.where(np.arange(27) < 9, 32, 0).astype(np.uint8)
    grid.save(tmp_path / "a.vti")
    assert np.ptp(read_mesh(tmp_path / "a.vti").surface.vertices, axis=0) == pytest.approx(
        SIDES[[1, 0, 2]] * [1, 1, 2 / 3]
    )


def test_vtks_surface_formats(tmp_path):
    faces = skin().compute_normals()
    for kind, order, colours in [(1, 0, 1), (2, 1, 1), (2, 0, 2)]:
        settings = {"FileType": kind, "DataByteOrder": order, "ColorMode": colours}
        assert_is_the_body(write(vtk.vtkPLYWriter(), faces, tmp_path / "a.ply", **settings), rel=1e-5)
        assert_is_the_body(write(vtk.vtkSTLWriter(), faces.triangulate(), tmp_path / "a.stl", FileType=kind), rel=1e-5)
    assert_is_the_body(write(vtk.vtkOBJWriter(), faces, tmp_path / "a.obj"))


@pytest.mark.parametrize("cells", ["tetra", "triangle"])
def test_meshios_own_files(tmp_path, cells):
    grid = voxels().cast_to_structured_grid().triangulate()
    data = grid if cells == "tetra" else skin().triangulate().cast_to_unstructured_grid()
    mesh = meshio.Mesh(data.points, [(cells, *data.cells_dict.values())])
    endings = ["vtu", "vtk", "xdmf", "inp", "mesh", "meshb", "vol", "avs", "dat", "mdpa", "post", "med", "hmf"]
    for ending in endings + (["node", "xml", "f3grid"] if cells == "tetra" else ["ply", "obj", "off", "stl"]):
        meshio.write(tmp_path / f"a.{ending}", mesh)
        assert_is_the_body(tmp_path / f"a.{ending}", rel=1e-5)


def test_a_file_that_is_cut_short_is_refused_or_whole(tmp_path):
    with gmsh_model() as gmsh:
        paths = [
            written(gmsh, tmp_path / f"{version}{binary}.msh", MshFileVersion=version, Binary=binary)
            for version, binary in itertools.product((2.2, 4.1), (0, 1))
        ]
    grid, faces = voxels().cast_to_structured_grid().triangulate(), skin()
    grid.field_data.clear()
    faces.field_data.clear()
    for data, ending in [(grid, "vtu"), (grid, "vtk"), (faces, "vtp"), (faces, "ply")]:
        for binary in (False, True):
            data.save(path := tmp_path / f"{binary}.{ending}", binary=binary)
            paths.append(path)
    for path in paths:
        content = path.read_bytes()
        for length in np.random.default_rng(2).integers(len(content), size=2 if path.suffix == ".ply" else 8):
            path.write_bytes(content[:length])
            try:
                assert_is_the_body(path, rel=1e-4)
            except InputError as error:
                assert not isinstance(error, MeshError), (path.name, length)


def test_a_legacy_file_neither_crashes_nor_gets_numbers_that_it_lacks(tmp_path):
    skin().save(tmp_path / "a.vtk", binary=False)
    text = (tmp_path / "a.vtk").read_text()
    for short in (
        text[: text.index("POINTS")] + "FIELD",
        text.rstrip()[:-1],
        text + "SCALARS a int\nLOOKUP_TABLE default\n",
    ):
        (tmp_path / "a.vtk").write_text(short)
        with pytest.raises(InputError, match="cannot be read"):
            read_cells(tmp_path / "a.vtk")


@pytest.mark.parametrize("start", range(7))
def test_concave_faces_are_cut_within_their_outline(tmp_path, start):
    outline = np.roll([[2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [0, 0], [1, 0]], start, axis=0)
    lines = [f"v {x} {y} {z}" for z in (0, 1) for x, y in outline] + ["f 7 6 5 4 3 2 1", "f 8 9 10 11 12 13 14"]
    lines += [f"f {k + 1} {(k + 1) % 7 + 1} {(k + 1) % 7 + 8} {k + 8}" for k in range(7)]
    (tmp_path / "a.obj").write_text("\n".join(lines))
    surface = read_mesh(tmp_path / "a.obj").surface
    assert (volume_of(surface), surface.areas.sum()) == pytest.approx((3, 14))


CUBE = """*Part, name=Cube
*Node
1, 0, 0, 0\n2, 1, 0, 0\n3, 1, 1, 0\n4, 0, 1, 0
** the top
*NODE
5, 0, 0, 1\n6, 1, 0, 1\n7, 1, 1, 1\n8, 0, 1, 1
*Element, type=DC3D8E, elset=solid
1, 1, 2, 3, 4,
5, 6, 7, 8
*End Part
"""


def test_abaqus_instances_are_moved_and_turned(tmp_path):
    (tmp_path / "cube.inp").write_text(CUBE)
    assembly = """*Include, input=cube.inp\n*Assembly, name=A
    *Instance, name=One, part=Cube\n-0.1, 0., 0.\n*End Instance
    *Instance, name=Two, part=cube\n0.9, 0., 0.\n0.9, 0., 0., 0.9, 0., 2., 90.\n*End Instance\n*End Assembly"""
    (tmp_path / "a.inp").write_text(assembly)
    points = read_cells(tmp_path / "a.inp").points
    assert points[[0, 6, 8, 9, 14]] == pytest.approx(
        np.array([[0, 0, 0], [1, 1, 1], [1, 0, 0], [1, 1, 0], [0, 1, 1]]) - [0.1, 0, 0]
    )


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", "*System\n1, 0, 0\n" + CUBE, r"\*SYSTEM"),
        ("a.inp", CUBE + "*Elgen\n1, 2", r"\*ELGEN"),
        ("a.inp", CUBE.replace("*NODE", "*NODE, SYSTEM=C"), "SYSTEM"),
        ("a.bdf", "BEGIN BULK\nCORD2C,1,,0.,0.,0.,0.,0.,1.\nGRID,1,1,1.,90.,0.\nENDDATA", "coordinate system"),
        ("a.dat", "VARIABLES = X Y Z\nZONE N=3\nZONE N=3", "second ZONE"),
        ("a.msh", 'Merge "other.geo";\n', r"no \$MeshFormat"),
        ("a.off", "OFF\n", "no numbers"),
    ],
)
def test_what_would_be_skipped_is_refused_by_name(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / name)


def boxes(*corners_and_sides, **options):
    cube = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
    points = np.vstack([np.add(corner, cube * side) for corner, side in corners_and_sides])
    return meshio.Mesh(points, [("hexahedron", np.arange(len(points)).reshape(-1, 8))], **options)


@pytest.mark.parametrize("refined", [(0, 0, 0), (2, 2, 2)])
def test_hanging_nodes_are_named(refined):
    coarse = [(corner, 2) for corner in itertools.product((0, 2, 4), repeat=3) if corner != refined]
    fine = [(np.add(refined, corner), 1) for corner in itertools.product((0, 1), repeat=3)]
    with pytest.raises(MeshError, match="hanging nodes"):
        read_mesh(boxes(*coarse, *fine))


def test_every_cell_has_one_material():
    row = [((k, 0, 0), 1) for k in range(3)]
    with pytest.raises(InputError, match="neither lies within"):
        read_mesh(boxes(*row, cell_sets={"a": [[0, 1]], "b": [[1, 2]]}), materials={"a": 1, "b": 2})
    with pytest.raises(InputError, match="in no group"):
        read_mesh(boxes(*row, cell_sets={"a": [[0, 1]]}), materials={"a": 1})
    twice = boxes(*row, row[1], cell_sets={"a": [[0, 1, 2]], "b": [[3]]})
    assert volume_of(read_mesh(twice).surface) == pytest.approx(3)
    with pytest.raises(InputError, match="stand twice"):
        read_mesh(twice, materials={"a": 1, "b": 2})
    assert "overlap" in read_mesh(boxes(((0, 0, 0), 3), ((1, 1, 1), 1))).notes[-1]


def test_an_electrode_is_its_own_faces_and_no_more():
    solid = boxes(*[((x, y, 0), 1) for x in range(2) for y in range(2)])
    cells = solid.cells[0].data

    def tagged(quads):
        blocks = [solid.cells[0], ("quad", quads)]
        return read_mesh(meshio.Mesh(solid.points, blocks, cell_data={"e": [[0] * 4, [1] * len(quads)]}), tags="e")

    for notch in range(4):
        surface = tagged(np.delete(cells, notch, axis=0)[:, :4]).surface
        assert surface.areas[surface.tags == 1].sum() == pytest.approx(3)
    with pytest.raises(InputError, match="lie inside"):
        tagged([cells[0, :4], cells[0, [1, 2, 6, 5]]])
