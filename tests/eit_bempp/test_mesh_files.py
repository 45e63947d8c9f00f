"""One body in every format gives one surface; defects are repaired or marked."""

import meshio
import numpy as np
import pytest
from bem_shapes import blocks, box, ell

from eit_bempp import Electrodes, InputError, MeshBody, MeshError, Problem, read_mesh, solve, write_mesh

ELL = ell()
CUBE_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
SPLITS = {
    "hexahedron": [list(range(8))],
    "tetra": [[0, 6, a, b] for a, b in zip([1, 2, 3, 7, 4, 5], [2, 3, 7, 4, 5, 1])],
    "wedge": [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]],
}
MID_SIDES = {
    "triangle6": [(0, 1), (1, 2), (2, 0)],
    "tetra10": [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    "hexahedron20": [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)],
}
FORMATS = [
    ("a.msh", {"file_format": "gmsh22", "binary": False}),
    ("a.msh", {"file_format": "gmsh22", "binary": True}),
    ("a.msh", {"file_format": "gmsh", "binary": False}),
    ("a.msh", {"file_format": "gmsh", "binary": True}),
    ("a.vtu", {}),
    ("a.vtk", {}),
    ("a.vtk", {"binary": False}),
    ("a.xdmf", {"data_format": "XML"}),
    ("a.vol", {}),
    ("a.vol.gz", {}),
]
SURFACE_FORMATS = [("a.STL", {"binary": True}), ("a.stl", {"binary": False}), ("a.ply", {}), ("a.obj", {})]


def lattice(cells, kind):
    corners = np.array(cells)[:, None] + CUBE_CORNERS
    points, index = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    return points.astype(float), index.reshape(-1, 8)[:, SPLITS[kind]].reshape(-1, len(SPLITS[kind][0]))


def second_order(points, cells, kind):
    middles = points[cells[:, MID_SIDES[kind]]].mean(axis=2)
    added = len(points) + np.arange(middles.size // 3).reshape(middles.shape[:2])
    return np.vstack([points, middles.reshape(-1, 3)]), np.c_[cells, added]


def surface_mesh(triangles=ELL.triangles, vertices=ELL.vertices, **options):
    return meshio.Mesh(vertices, [("triangle", np.array(triangles, np.int32))], **options)


def assert_is_the_ell(surface):
    assert surface.areas.sum() == pytest.approx(14)
    assert (surface.centroids * surface.area_vectors).sum() / 3 == pytest.approx(3)
    assert len(surface.vertices) - len(surface.edges) + len(surface.triangles) == 2


@pytest.mark.parametrize(("name", "options"), FORMATS + SURFACE_FORMATS)
def test_a_surface_with_flipped_normals_is_read_from_each_format(tmp_path, name, options):
    meshio.write(tmp_path / name, surface_mesh(ELL.triangles[:, ::-1]), **options)
    found = read_mesh(tmp_path / name)
    assert_is_the_ell(found.surface)
    assert any("normals" in note for note in found.notes)


@pytest.mark.parametrize(("name", "options"), FORMATS)
@pytest.mark.parametrize("kind", ["tetra", "hexahedron", "wedge", "tetra10", "hexahedron20"])
def test_a_volume_mesh_is_read_from_each_format(tmp_path, name, options, kind):
    points, cells = lattice([[0, 0, 0], [1, 0, 0], [0, 1, 0]], kind.rstrip("012"))
    points, cells = second_order(points, cells, kind) if kind in MID_SIDES else (points, cells)
    meshio.write(tmp_path / name, meshio.Mesh(points, [(kind, cells)]), **options)
    assert_is_the_ell(read_mesh(tmp_path / name).surface)


def test_every_form_of_one_body_gives_the_same_voltages():
    points, cells = lattice([[0, 0, 0], [1, 0, 0], [0, 1, 0]], "tetra")
    curved = second_order(ELL.vertices, ELL.triangles, "triangle6")
    meshes = [
        surface_mesh(),
        meshio.Mesh(points, [("tetra", cells)]),
        meshio.Mesh(curved[0], [("triangle6", curved[1])]),
    ]
    electrodes = Electrodes([[2, 0.5, 0.5], [0.5, 2, 0.5]], 0.3)
    first, *others = (
        solve(Problem(MeshBody(read_mesh(mesh).surface, electrodes), 1.0, 0.1, currents=[[1, -1]]), level=1)["voltages"]
        for mesh in meshes
    )
    for other in others:
        assert (abs(other.value - first.value) <= other.error + first.error).all()
        assert other.value == pytest.approx(first.value, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "tags"), [("a.vtu", "electrode"), ("a.vtk", "electrode"), ("a.msh", "physical"), ("a.vol", "index")]
)
def test_written_tags_are_read_back(tmp_path, name, tags):
    write_mesh(tmp_path / name, box(), scale=1e3)
    surface = read_mesh(tmp_path / name, tags=tags, scale=1e-3).surface
    assert np.bincount(surface.tags, surface.areas) == pytest.approx([6, 0.5, 0.5])


@pytest.mark.parametrize("groups", [["top", "right"], [12, 11]])
def test_physical_groups_are_picked_by_name_or_number(tmp_path, groups):
    names = {"skin": np.array([10, 2]), "right": np.array([11, 2]), "top": np.array([12, 2])}
    data = {"gmsh:physical": [ELL.tags + 10], "gmsh:geometrical": [ELL.tags + 1]}
    meshio.write(tmp_path / "a.msh", surface_mesh(cell_data=data, field_data=names), "gmsh22")
    surface = read_mesh(tmp_path / "a.msh", groups=groups).surface
    assert surface.centroids[surface.tags == 1, 1] == pytest.approx(2)
    with pytest.raises(InputError, match="skin, right, top"):
        read_mesh(tmp_path / "a.msh", groups=["left"])


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("unstructured", [False, True])
def test_vtk_files_are_read_as_vtk_writes_them(tmp_path, binary, unstructured):
    pyvista = pytest.importorskip("pyvista")
    mesh = pyvista.PolyData.from_regular_faces(ELL.vertices, ELL.triangles).compute_normals()
    mesh.cell_data["other"], mesh.cell_data["electrode"] = ELL.tags.astype(np.int32), ELL.tags
    (mesh.cast_to_unstructured_grid() if unstructured else mesh).save(tmp_path / "a.vtk", binary=binary)
    for name in ("electrode", "other"):
        surface = read_mesh(tmp_path / "a.vtk", tags=name).surface
        assert np.bincount(surface.tags, surface.areas) == pytest.approx([12, 1, 1])


@pytest.mark.parametrize("second_order", [False, True])
def test_netgens_own_files_are_read_with_a_name_on_several_faces(tmp_path, second_order):
    occ = pytest.importorskip("netgen.occ")
    shape = occ.Box((0, 0, 0), (2, 1, 1))
    shape.faces.Min(occ.X).name = shape.faces.Max(occ.Y).name = "two faces"
    mesh = occ.OCCGeometry(shape).GenerateMesh(maxh=0.7)
    if second_order:
        mesh.SecondOrder()
    mesh.Save(str(tmp_path / "a.vol"))
    surface = read_mesh(tmp_path / "a.vol", groups=["two faces"], materials={1: 2.0}).surface
    assert np.bincount(surface.tags, surface.areas) == pytest.approx([7, 3])


def test_gmsh_entities_may_be_in_no_group_or_in_two(tmp_path):
    (tmp_path / "a.msh").write_text(
        '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n2 5 "skin"\n2 6 "base"\n$EndPhysicalNames\n'
        "$Entities\n0 0 2 0\n1 0 0 0 1 1 0 2 5 6 0\n2 0 0 0 1 1 1 0 0\n$EndEntities\n"
        "$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n$EndNodes\n"
        "$Elements\n2 4 1 4\n2 1 2 1\n1 1 2 3\n2 2 2 3\n2 1 2 4\n3 1 3 4\n4 2 3 4\n$EndElements\n"
    )
    for group in ("base", 6):
        surface = read_mesh(tmp_path / "a.msh", groups=[group]).surface
        assert surface.centroids[surface.tags == 1, 2].tolist() == [0]
    with pytest.raises(InputError, match="share cells"):
        read_mesh(tmp_path / "a.msh", groups=["base", "skin"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_meshes_are_read_as_modelling_programs_save_them(tmp_path, encoding):
    vertices = [f"v {x} {y} {z} 0.5 0.5 0.5" for x, y, z in ELL.vertices]
    faces = ["f " + " ".join(f"{k - len(vertices)}/1/1" for k in row) for row in ELL.triangles]
    (tmp_path / "a.obj").write_text("\r\n".join(["o Tête", *vertices, "vt 0 0", "vn 0 0 1", *faces]), encoding)
    meshio.write(tmp_path / "a.stl", surface_mesh(), binary=False)
    text = (tmp_path / "a.stl").read_text().upper().replace("SOLID", "SOLID Tête")
    (tmp_path / "a.stl").write_text(text + " \n\n", encoding)
    for name in ("a.obj", "a.stl"):
        assert_is_the_ell(read_mesh(tmp_path / name).surface)


def test_interfaces_between_materials_and_cavities_are_extracted():
    cells = np.argwhere(np.ones((7, 7, 7)))
    depth = abs(cells - 3).max(axis=1)
    points, tetrahedra = lattice(cells[depth > 0], "tetra")
    mesh = meshio.Mesh(points, [("tetra", tetrahedra)], cell_data={"gmsh:physical": [np.repeat(depth[depth > 0], 6)]})
    found = read_mesh(mesh, materials={3: 0.33, 2: 0.01, 1: 0.2})
    assert found.conductivity == 0.33
    assert [(round(s.areas.sum()), sigma) for s, sigma in found.regions] == [(150, 0.01), (54, 0.2), (6, 0.0)]


def test_first_order_tetrahedra_are_handed_over_as_they_were_given():
    cells = np.argwhere(np.ones((3, 3, 3)))
    points, tetrahedra = lattice(cells, "tetra")
    labels = np.repeat(abs(cells - 1).max(axis=1), 6)
    blocks = [("tetra", tetrahedra[:50]), ("line", [[0, 1]]), ("tetra", tetrahedra[50:])]
    mesh = meshio.Mesh(points, blocks, cell_data={"gmsh:physical": [labels[:50], [7], labels[50:]]})
    volume = read_mesh(mesh, materials={0: 2.0, 1: 0.5}, scale=1e-3).volume
    assert (volume.points == points * 1e-3).all() and (volume.tetrahedra == tetrahedra).all()
    assert (volume.conductivity == np.where(labels, 0.5, 2)).all()
    assert read_mesh(mesh).volume.conductivity is None
    points, hexahedra = lattice(cells, "hexahedron")
    assert read_mesh(meshio.Mesh(points, [("hexahedron", hexahedra)])).volume is None


def test_defects_with_one_right_answer_are_repaired():
    a, b, c = ELL.triangles[0]
    middle = len(ELL.vertices)
    vertices = np.vstack([ELL.vertices, ELL.vertices[[a, b]].mean(axis=0), ELL.vertices[c], [9, 9, 9]])
    triangles = [[a, middle, c], [middle, b, middle + 1], [a, b, middle], *ELL.triangles[1:], ELL.triangles[5][::-1]]
    triangles[7] = triangles[7][::-1]
    found = read_mesh(meshio.Mesh(vertices, [("triangle", np.array(triangles)), ("line", [[0, 1]])]))
    assert_is_the_ell(found.surface)
    for word in ("lines", "unused", "repeated vertices", "repeated triangles", "zero area", "normals"):
        assert word in " ".join(found.notes)


def pierced():
    vertices = ELL.vertices.copy()
    vertices[(vertices == [2, 1, 1]).all(axis=1)] = [0.3, 1.6, 0.5]
    return surface_mesh(vertices=vertices)


def pinched():
    surface = blocks([[[1], [0]], [[0], [1]]])
    return surface_mesh(surface.triangles, surface.vertices)


@pytest.mark.parametrize(
    ("mesh", "fault"), [(surface_mesh(ELL.triangles[1:]), "hole"), (pinched(), "non-manifold"), (pierced(), "crosses")]
)
def test_other_defects_are_refused_and_marked(mesh, fault):
    with pytest.raises(MeshError, match=f"{fault}.* near") as caught:
        read_mesh(mesh)
    assert 0 < caught.value.marked.sum() < len(caught.value.triangles)


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.vtk", "a.stl", "a.ply", "a.obj", "a.xdmf", "a.vol", "a.docx"])
@pytest.mark.parametrize("content", [b"", b"not a mesh\n\xff\x00"])
def test_a_file_that_is_no_mesh_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError):
        read_mesh(tmp_path / name)


def test_electrodes_that_count_from_zero_get_a_note():
    points, cells = lattice([(x, y, 0) for x in range(6) for y in range(2)], "hexahedron")
    floor, tags = cells[:, :4], np.zeros(12, int)
    tags[[0, 5, 10]] = 1, 2, 3

    def notes(faces, values):
        mesh = meshio.Mesh(points, [("hexahedron", cells), ("quad", faces)], cell_data={"e": [0 * tags, values]})
        return " ".join(read_mesh(mesh, tags="e").notes)

    assert "count from 0" in notes(floor[tags > 0], np.arange(3))
    assert "count from 0" not in notes(floor, tags)
