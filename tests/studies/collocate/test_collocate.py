import json

import numpy as np
import pytest
import pyvista

from stabcol.collocate import collocate
from stabcol.core.errors import InputError
from stabcol.store.surrogates import load_surrogate
from tests.support import OBSTACLE, PAPER_SIGMA, ROOT, STEP, read_csv, run


def node_values(folder):
    return np.array(
        [complex(float(r["real"]), float(r["imag"])) for r in read_csv(folder / "nodes.csv")]
    )


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    done = run("collocate", ROOT / "configs" / "quick.yaml", "--output", folder)
    return folder, json.loads((folder / "summary.json").read_text()), done


def test_summary_and_verdict(quick):
    _, summary, done = quick
    (case,) = summary["cases"]
    assert (summary["format"], summary["cells"], summary["unknowns"]) == (3, 656, 7586)
    assert (case["modes"], case["nodes"]) == (19, 761)
    assert 0 < summary["seconds"]["nodes"] < summary["seconds"]["total"]
    large = case["sigmas"][1]
    percent = f"{100 * large['probability_unstable']:.2g}"
    claim = f"{percent} % of perturbations at σ = 0.000293 are unstable on this mesh, but its error"
    assert claim in done.stdout.splitlines()[-1]
    assert "\r" not in done.stderr
    assert 0 < large["surrogate_error"] < 1e-3 * large["std_real"]


def test_spread_is_linear_in_sigma_and_near_the_fine_grids(quick):
    case = quick[1]["cases"][0]
    small, large = case["sigmas"]
    assert large["std_real"] / small["std_real"] == pytest.approx(3, rel=1e-3)
    # An independent script's values on level 6; the spread depends little on the grid.
    assert large["std_real"] == pytest.approx(7.44e-5, rel=0.02)
    assert case["variance_share"] == pytest.approx(0.97, abs=0.01)


def test_stored_surrogate_passes_through_the_nodes(quick):
    rows = read_csv(quick[0] / "nodes.csv")
    assert list(rows[0])[:7] == [
        "viscosity",
        "sigma",
        "node",
        "real",
        "imag",
        "error_estimate",
        "xi_1",
    ]
    xi = np.array([[float(row[f"xi_{j + 1}"]) for j in range(19)] for row in rows[761:]])
    surrogate = load_surrogate(quick[0], sigma=1)
    assert surrogate.sigma == float(rows[-1]["sigma"]) == PAPER_SIGMA
    np.testing.assert_allclose(surrogate(xi), node_values(quick[0])[761:], atol=1e-16)
    with pytest.raises(InputError, match="below 2"):
        load_surrogate(quick[0], sigma=2)


def test_pyvista_reads_the_fields_at_full_resolution(quick):
    flow = pyvista.read(quick[0] / "case-1" / "flow.xdmf")
    assert (flow.n_cells, flow.n_points) == (656, 2809)
    assert set(flow.celltypes) == {pyvista.CellType.BIQUADRATIC_QUAD}
    y = np.array([-0.41, 0.07, 0.3])
    probed = pyvista.PolyData(np.column_stack([-1 + 0 * y, y, 0 * y])).sample(flow)
    assert probed["velocity"][:, 0] == pytest.approx(1 - 4 * y**2, abs=0.07)
    inlet = flow.points[:, 0] == -1
    np.testing.assert_allclose(flow["velocity"][inlet, 0], 1 - 4 * flow.points[inlet, 1] ** 2)
    for name, steps, field in (
        ("eigenmodes", 4, "velocity_real"),
        ("random_field", 19, "potential"),
    ):
        reader = pyvista.get_reader(quick[0] / "case-1" / f"{name}.xdmf")
        assert reader.time_values == list(range(1, steps + 1))
        first = reader.read()[field]
        reader.set_active_time_value(steps)
        assert not np.allclose(reader.read()[field], first)


def test_plots_are_drawn(quick):
    for name in ("spectrum-rightmost", "cloud-1"):
        assert (quick[0] / "plots" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("mesh", "viscosity"), [(STEP, 1 / 220), (OBSTACLE, 1 / 175)], ids=["step", "obstacle"]
)
def test_fast_path_agrees_with_direct_and_notices_a_large_sigma(tmp_path, mesh, viscosity):
    config = {"mesh": mesh, "viscosity": viscosity, "spectrum": {"count": 4}, "report": False}
    config["perturbation"] = {"modes": 3, "sigma": [PAPER_SIGMA, 100 * PAPER_SIGMA]}
    results = [
        collocate(
            {
                **config,
                "collocation": {"method": m, "samples": 1000, "checks": 2},
                "output": tmp_path / m,
            }
        )
        for m in ("auto", "direct")
    ]
    assert np.abs(node_values(tmp_path / "auto") - node_values(tmp_path / "direct")).max() < 1e-9
    fast, direct = (
        [one["node_methods"] for one in r.summary["cases"][0]["sigmas"]] for r in results
    )
    assert fast[0] == {"series": 25}
    assert fast[1]["series"] == 1  # the origin
    assert direct == [{"slepc": 25}] * 2


def test_too_many_nodes_are_refused_before_any_solve(tmp_path):
    with pytest.raises(InputError, match="the limit is 200,000"):
        collocate({"mesh": STEP, "viscosity": 1, "collocation": {"level": 6}, "output": tmp_path})
    assert not (tmp_path / "checkpoint").exists()
