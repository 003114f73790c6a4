"""The set-ups in data/flows, and a quick way to mesh them."""

from functools import cache

import pytest

from stabcol.config import load_config
from tests.mesh.shapes import meshed
from tests.support import ROOT

FLOWS = ROOT / "tests" / "data" / "flows"
_meshed = cache(meshed)


def flow(name, *overrides, **options):
    return load_config(FLOWS / f"{name}.yaml", ["mesh_error=false", *overrides], **options)


@pytest.fixture(autouse=True)
def quick_meshes(monkeypatch):
    """Gmsh runs in this process, once for each script, in the modules that import this."""

    def read(path, parameters=None, *_, **__):
        numbers = "".join(f"{name} = {value};\n" for name, value in (parameters or {}).items())
        return _meshed(numbers + path.read_text())

    for module in ("advice.starter", "job.problem"):
        monkeypatch.setattr(f"stabcol.{module}.read_mesh", read)
