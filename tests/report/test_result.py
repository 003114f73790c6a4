"""A result in Python: its fields, its tables and its view in a notebook, from released files."""

import tarfile
from dataclasses import replace

import numpy as np
import pytest
import pyvista

import stabcol
from tests.support import ROOT


@pytest.fixture(scope="module", params=[1, 2])
def results(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(ROOT / "tests" / "data" / f"format-{request.param}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    paths = folder.glob("*/summary.json")
    return {path.parent.name: stabcol.load_result(path.parent) for path in paths}


def test_fields_are_those_that_vtk_reads(results):
    paths = {path.stem: path for one in results.values() for path in one.folder.glob("*-1/*.xdmf")}
    assert {"flow", "eigenmodes", "resolvent", "run-none"} <= set(paths)
    for name, path in paths.items():
        grid = results[path.parents[1].name].fields(name, index=-1)
        reader = pyvista.get_reader(path)
        reader.set_active_time_value(grid.field_data["time"][0])
        expected = reader.read()
        assert grid.field_data["time"][0] == pytest.approx(reader.time_values[-1])
        assert set(grid.point_data) == set(expected.point_data)
        for key in ("points", "cells", "celltypes"):
            np.testing.assert_allclose(getattr(grid, key), getattr(expected, key), atol=1e-6)
        for key in grid.point_data:
            np.testing.assert_array_equal(grid[key], expected[key])


def test_tables_are_columns_of_plain_values(results):
    for result in results.values():
        tables = result.tables
        for table in tables.values():
            assert len({len(column) for column in table.values()}) == 1
            assert all(isinstance(x, int | float | str) for own in table.values() for x in own)
        values = np.array(tables["eigenvalues"]["real"]) + 1j * np.array(
            tables["eigenvalues"]["imag"]
        )
        np.testing.assert_array_equal(values[: len(result.eigenvalues())], result.eigenvalues())
    for study, name in {"collocate": "sigmas", "transient": "runs", "nonmodal": "gains"}.items():
        assert name in results[study].tables
        assert name not in results["spectrum"].tables


def test_a_notebook_shows_the_verdict_and_escapes_all_text(results):
    result = results["spectrum"]
    (result.folder / "report.html").write_text(
        '<script>1</script><img src="data:image/png;base64,AAAA" alt="<b>a &amp; b">'
    )
    page = replace(result, summary=result.summary | {"warnings": ["<i>wall</i>"]})._repr_html_()
    assert "<strong>1/ν = " in page
    assert "&lt;i&gt;wall" in page
    assert 'base64,AAAA" alt="&lt;b&gt;a &amp; b"' in page
    assert not [tag for tag in ("<script", "<i>", "<b>") if tag in page]


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [(("modes",), "It has eigenmodes, flow"), (("flow", 9), "not 9"), (("flow", 0, 1), "1 step")],
)
def test_missing_fields_are_named(results, arguments, phrase):
    with pytest.raises(stabcol.InputError, match=phrase):
        results["spectrum"].fields(*arguments)
