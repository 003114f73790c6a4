"""Uncertain parameters, against `critical`, plain Monte Carlo and a published derivative."""

from collections.abc import Iterator
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from scipy.stats import truncnorm

from scripts.reproduction.runner import ROOT, Runner, table
from stabcol.config import Config, load_config
from stabcol.core.arrays import Array
from stabcol.eigen.search.rightmost import rightmost
from stabcol.families.family import Family
from stabcol.flow.scales import flow_scales
from stabcol.flow.steady import steady_state
from stabcol.job.problem import build_problem, problem_on
from stabcol.mesh.data import Mesh
from stabcol.parallel.linalg import destroying
from stabcol.perturbation.operators import Perturbation
from stabcol.store.surrogates import load_surrogate
from stabcol.studies.collocate.randomness import random_field

_INFLOW = "boundaries.inlet={velocity: [p*(1 - y^2), 0]}"
_SHAPE = ("mesh.parameters={width: p, bottom: 1, nx: 8, ny: 6}", "viscosity=1/72")
# What varies, the config and its settings, a guess, and the kind of distribution.
_ALONE = (
    ("step: 1/ν", "step", ("mesh.level=4", "viscosity=1/p"), 215, "normal"),
    ("obstacle: inflow", "obstacle", ("mesh.level=4", "viscosity=1/160", _INFLOW), 1, "uniform"),
    ("Taylor–Couette: period", "examples/taylor-couette", _SHAPE, 1.6, "normal"),
)
_JOINT = (
    "mesh.level=4",
    "parameters={Re: {normal: [REYNOLDS, 0.5]}, p: {uniform: [0.995, 1.005]}}",
    "viscosity=1/Re",
    _INFLOW,
    "perturbation.sigma=3/32^2",
)
_SAMPLES = 200
_WAKE = 0.00418 + 0.00150j  # from the Landau coefficient of Fabre et al. (2018)


def against_critical(runner: Runner) -> Iterator[str]:
    """Each distribution is centred 1 % below the critical value, and reaches 6 % to each side."""
    rows = []
    for number, (title, config, settings, guess, kind) in enumerate(_ALONE):
        settings = (*settings, "spectrum.count=4", "report=no")
        given = (*settings, f"parameters.p={guess}", "critical.parameter=p")
        onset = runner.run(f"parameters/critical-{number}", "critical", config, *given)
        value = onset["critical_value"]
        centre, reach = float(f"{0.99 * value:.4g}"), float(f"{0.06 * value:.2g}")
        if kind == "normal":
            numbers, above = [centre, reach / 3], truncnorm.sf(value, -3, 3, centre, reach / 3)
        else:
            numbers, above = [centre - reach, centre + reach], (centre + reach - value) / reach / 2
        given = (*settings, f"parameters.p={{{kind}: {numbers}}}", "perturbation.sigma=0")
        (case,) = runner.run(f"parameters/alone-{number}", "collocate", config, *given)["cases"]
        implied = above if onset["critical_side"] == "above" else 1 - above
        chances = (f"{p:.4f}" for p in (case["sigmas"][0]["probability_unstable"], implied))
        law = f"{kind} {numbers[0]:.4g}, {numbers[1]:.4g}"
        rows.append([title, law, f"{value:.5g}", case["varied"]["nodes"], *chances])
    yield table(["parameter", "distribution", "critical", "nodes", "P(unstable)", "implied"], rows)


def against_monte_carlo(runner: Runner) -> Iterator[str]:
    """Each sample has its own flow from Stokes flow on, and its own search."""
    onset = replace(runner, level=4).critical("obstacle")
    settings = [
        s.replace("REYNOLDS", f"{1 / onset['critical_viscosity'] - 0.3:.1f}") for s in _JOINT
    ]
    (case,) = runner.run("parameters/joint", "collocate", "obstacle", *settings)["cases"]
    (one,), surrogate = case["sigmas"], load_surrogate(runner.folder / "parameters/joint")
    config = load_config(ROOT / "configs/obstacle.yaml", settings)
    field, generator = random_field(config, build_problem(config)), np.random.default_rng(1)
    xi = truncnorm.rvs(-3, 3, size=(_SAMPLES, len(field)), random_state=generator)
    centre = config.values["Re"]
    reynolds = truncnorm.rvs(-3, 3, centre, 0.5, size=_SAMPLES, random_state=generator)
    speeds = generator.uniform(0.995, 1.005, _SAMPLES)
    mesh = build_problem(config).mesh
    truths = np.array(
        [
            _growth(config.at({"Re": re, "p": p}), mesh, one["sigma"] * field.potential(own))
            for own, re, p in zip(xi, reynolds, speeds, strict=True)
        ]
    )
    predicted, chance = surrogate(xi, Re=reynolds, p=speeds).real, np.mean(truths > 0)
    spread, root = truths.std(ddof=1), np.sqrt(_SAMPLES)
    rows = [
        ["P(unstable)", one["probability_unstable"], chance, np.sqrt(chance * (1 - chance)) / root],
        ["mean Re λ", one["mean"][0], truths.mean(), spread / root],
        ["std Re λ", one["std_real"], spread, spread / root / np.sqrt(2)],
    ]
    header = ["", "collocate", f"{_SAMPLES} full solves", "their standard error"]
    yield table(header, [[name, *(f"{n:.3g}" for n in numbers)] for name, *numbers in rows])
    shares = ", ".join(f"{name} {own['total']:.2f}" for name, own in one["sources"].items())
    yield (
        f"Sobol indices: {shares}. At those samples the surrogate is off by at most "
        f"{np.abs(predicted - truths).max():.1e}, and gives another sign in "
        f"{np.count_nonzero((predicted > 0) != (truths > 0))}."
    )


def _growth(config: Config, mesh: Mesh, potential: Array) -> float:
    problem, (viscosity,) = problem_on(mesh, config), config.viscosity
    with destroying(flow := problem.flow(MPI.COMM_SELF)):
        velocity, term = (
            steady_state(flow, viscosity).velocity,
            Perturbation(flow).matrix(potential),
        )
        rate = flow_scales(flow, velocity, viscosity).rate
        with destroying(term), Family(flow).pencil(velocity, viscosity, rate) as pencil:
            return float(rightmost(pencil.plus(term), 1, repeated=False).values[0].real)


def wake(runner: Runner) -> Iterator[str]:
    settings = ("parameters.Re=46.6", "viscosity=1/Re")
    (case,) = runner.run("parameters/wake", "spectrum", "examples/cylinder-wake", *settings)[
        "cases"
    ]
    slope = complex(*case["derivatives"]["Re"])
    row = [f"{slope:.5f}", f"{_WAKE:.5f}", f"{abs(slope / _WAKE - 1):.1%}"]
    yield table(["the wake's dλ/dRe at 46.6", "published", "difference"], [row])


def many_ranks(runner: Runner) -> Iterator[str]:
    """64 groups against 1, on a tiny mesh. They need about 10 GB, but not 64 cores."""
    settings = (
        "mesh.parameters={width: 2, bottom: 1, nx: 4, ny: 4}",
        "parameters={Re: {normal: [66, 1]}, U: {uniform: [0.97, 1.03]}}",
        "viscosity=1/Re",
        "boundaries.bottom={velocity: [0, 0, U]}",
        "spectrum.wavenumbers=0",
        "perturbation={modes: 2, sigma: 0.01}",
        "report=no",
    )
    runs = [
        replace(runner, ranks=n).run(
            f"parameters/ranks-{n}", "collocate", "examples/taylor-couette", *settings
        )
        for n in (64, 1)
    ]
    many, one = (
        np.loadtxt(runner.folder / f"parameters/ranks-{n}/nodes.csv", delimiter=",", skiprows=1)
        for n in (64, 1)
    )
    counts = (str(own["cases"][0]["sigmas"][0]["unstable_samples"]) for own in runs)
    row = [len(one), f"{np.abs(many - one)[:, 3:5].max():.0e}", " and ".join(counts)]
    yield table(["nodes", "largest difference", "unstable samples on 64 ranks and 1"], [row])
