import pytest

from stabcol.mesh.gmsh_model import gmsh_session


@pytest.fixture(autouse=True)
def gmsh_in_this_process(monkeypatch):
    """It saves starting a process for each mesh. The tests of the commands do start them."""

    def run_script(script, parameters, task, *arguments, **_):
        with gmsh_session() as gmsh:
            for name, value in parameters.items():
                gmsh.parser.setNumber(name, [value])
            gmsh.merge(str(script.path))
            return task(gmsh, *arguments)

    for module in ("files", "domain", "morphing"):
        monkeypatch.setattr(f"stabcol.mesh.{module}.run_script", run_script)
    monkeypatch.setattr("stabcol.mesh.remeshing.isolated", lambda call, *args, **_: call(*args))


@pytest.fixture(autouse=True)
def no_collections(monkeypatch):
    """Freeing memory before each estimate takes longer than these tiny estimates do."""
    monkeypatch.setattr("gc.collect", lambda: 0)
