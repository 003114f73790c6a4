"""The memory that a container or a scheduler allows."""

from types import SimpleNamespace

import pytest

from stabcol.config import load_config
from stabcol.core import memory
from stabcol.core.errors import InputError
from stabcol.job import memory as resources
from stabcol.job.memory import rank_limit
from stabcol.job.problem import build_problem, make_mesh
from tests.support import STEP, run, write_config


@pytest.mark.parametrize(
    ("own", "folder", "name", "none"),
    [
        ("0::/job/step", "", "memory.max", "max"),
        ("5:cpu:/other\n4:memory:/job/step\n0::/", "memory", "memory.limit_in_bytes", str(2**63)),
    ],
    ids=["v2", "v1"],
)
def test_a_limit_on_any_cgroup_above_binds(tmp_path, monkeypatch, own, folder, name, none):
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    (tmp_path / "own").write_text(own)
    (step := tmp_path / folder / "job" / "step").mkdir(parents=True)
    (step / name).write_text(none)
    resources.check_memory(100_000, 2, 1)
    (step.parent / name).write_text("300000000\n")
    assert memory.host_limit() == 3e8
    with pytest.raises(InputError, match=r"may use 0\.3 GB"):
        resources.check_memory(100_000, 2, 1)


def test_the_most_crowded_host_sets_a_ranks_share():
    ranks = SimpleNamespace(allgather=lambda _: [("a", 9e9), ("a", 9e9), ("a", 9e9), ("b", 4e9)])
    assert rank_limit(ranks) == 3e9


def test_groups_grow_until_a_solve_fits_beside_the_libraries(monkeypatch):
    config = load_config({"mesh": STEP, "viscosity": 1, "collocation": {"method": "direct"}})
    mesh = build_problem(config).mesh
    monkeypatch.setattr(resources, "solve_bytes", lambda *_, **__: 4e9)
    sizes = [resources.group_size(config, mesh, 64, "collocate", gb * 1e9) for gb in (8, 2, 0.75)]
    assert sizes == [2, 3, 8]


def test_too_little_memory_from_slurm_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    config = write_config(tmp_path, mesh=STEP, viscosity=0.1, spectrum={"count": 1})
    assert "may use 0.21 GB" in run("spectrum", config).stderr


def test_several_wavenumbers_get_groups_of_their_own(monkeypatch):
    monkeypatch.setattr(resources, "_UNKNOWNS_PER_RANK", {2: 100})
    flow = {"mesh": {"geometry": "obstacle", "level": 4}, "viscosity": 1}
    sizes = []
    for wavenumbers in (1, [0, 1], {"from": 0, "to": 1}):
        config = load_config(flow | {"spectrum": {"wavenumbers": wavenumbers}})
        sizes.append(resources.group_size(config, make_mesh(config.mesh), 4, "spectrum", 4e9))
    assert sizes == [4, 1, 1]
