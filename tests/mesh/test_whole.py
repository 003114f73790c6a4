"""A swept mesh is the right way out in every version of VTK."""

from dataclasses import replace

import numpy as np
import pytest
import pyvista as pv

from stabcol.mesh.whole import whole_flow
from stabcol.store.xdmf import write_wholes
from tests.mesh.shapes import OCC, meshed


@pytest.mark.parametrize(("axisymmetric", "volume"), [(False, 4 * np.pi), (True, 2 * np.pi)])
def test_swept_triangles_have_positive_volumes(tmp_path, axisymmetric, volume):
    mesh = meshed(OCC + "Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMin = 0.5;")
    mirror = (np.array([1.0, 0]), 0.0, 1)
    whole = whole_flow(replace(mesh, axisymmetric=axisymmetric), [mirror], 1, {}, {})
    write_wholes(tmp_path / "a", [whole])
    grid = pv.get_reader(tmp_path / "a.xdmf").read()
    # A prism of volume 1 in VTK 9.7 has volume −1 in VTK 9.3.
    assert set(grid.celltypes) == {pv.CellType.HEXAHEDRON}
    volumes = grid.compute_cell_sizes()["Volume"]
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(volume, rel=0.01)
