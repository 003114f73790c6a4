import re

import pytest

from stabcol.config import load_config
from stabcol.core.errors import InputError
from tests.support import ROOT

TEXT = """\
# Reynolds number: 220 (détail)
mesh:
  geometry: step
  level: 5
viscosity: [1/210, 1/220]
collocation:
  samples: 1e6
  tolerance: 1e-9
"""
BASE = "mesh: {geometry: step}\nviscosity: 1\n"
ALIAS_BOMB = "a0: &a0 [1]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 20}]\n" for n in range(7)
)


def load(tmp_path, content, *overrides):
    path = tmp_path / "étude 1.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path, overrides)


def test_values_and_defaults(tmp_path):
    config = load(tmp_path, TEXT)
    assert config.viscosity == [1 / 210, 1 / 220]
    assert (config.collocation.samples, config.collocation.tolerance) == (10**6, 1e-9)
    assert (config.collocation.method, str(config.output)) == ("auto", "results/étude 1")
    assert load_config(config) == config


@pytest.mark.parametrize(
    "content",
    [
        *map(TEXT.encode, ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n"), TEXT.replace("\n", "\r"), TEXT.replace("  ", "\t"),
        TEXT.replace(": ", ":\t"), TEXT.replace(" ", "\u00a0"), TEXT.upper(), TEXT.title(),
        TEXT.replace("1e6", "1_000_000"), TEXT.replace("1e6", "'1000000'"),
        TEXT.replace("step", "“step”"), TEXT.replace(", ", ","), "---\n" + TEXT + "spectrum:\n",
    ],
)  # fmt: skip
def test_however_it_is_saved_it_reads_the_same(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (BASE + "viscosty: 1", "viscosty: unknown key. Did you mean 'viscosity'?"),
        (BASE + "sigma: 1", "Did you mean 'perturbation.sigma'?"),
        (BASE + "collocation: {methd: auto}", "methd: unknown key. Did you mean 'method'?"),
        (BASE + "collocation: {method: direkt}", "Did you mean 'direct'?"),
        (BASE + "collocation: 2", "collocation: expected a map"),
        (BASE + "Viscosity: 2", "line 3: the key 'viscosity' is given twice"),
        (BASE + "perturbation: {sigma: 0,3}", "could be one number or two"),
        (BASE + "perturbation: {sigma: [0,3/32**2]}", "could be one number or two"),
        (BASE + "perturbation: {sigma: [1e-3, -1]}", "perturbation.sigma[2]: must be above 0"),
        (BASE + "perturbation: {sigma: 1, intensity: 1}", "not both"),
        (BASE + "body_force: [0,5, 1]", "could be one number or two"),
        (BASE + "collocation: {samples: 1e11}", "collocation.samples: is limited to"),
        (BASE + "collocation: {samples: 100.000}", "thousands mark"),
        (BASE + "collocation:\n  samples: 1,000,000", "decimals with a point"),
        (BASE + "perturbation: {modes: 1001}", "is limited to 1000"),
        (BASE + "boundaries: {walls: noslp}", "boundaries.walls: 'noslp' is not a choice here"),
        (BASE + "spectrum: {potential: " + "1+" * 600 + "1}", "the limit is 1000"),
        (BASE + "output: [a, b]", "output: "),
        (BASE + "spectrum:\n  count: 1\n\tsmallest: 2", "both tabs and spaces"),
        (BASE + "transient:\n    phase2:\n\ttolerance: 1", "depends on the width of a tab"),
        (BASE + "transient:\n\tphase2:\n\t\tpicard: 1\n\t    scale: 1", "both tabs and spaces"),
        (BASE + "transient:\n    phase2:\n\tscale: 1", "both tabs and spaces"),
        (BASE + "output: [", "is not valid YAML"),
        (BASE + "output: " + "[" * 5000, "nested over"),
        (BASE + "output: &a [*a]", "nested over"),
        (BASE + "#" * 300_000, "over 256 KiB"),
        (BASE + ALIAS_BOMB, "values, the limit"),
        ((BASE + "output: résultats").encode("cp1252"), "line 3 is not valid Unicode"),
        ("mesh: {geometry: step}\nviscosity: 0,005", "decimals with a point"),
        ("mesh: {geometry: step}\nviscosity: [1/185,6]", "could be one number or two"),
        ("mesh: {geometry: step}\nviscosity: !!python/name:os.system x", "cannot read"),
        ("mesh: {geometry: step, level: 11}\nviscosity: 1", "mesh.level: is limited to 10"),
        ("mesh: {geometry: step, level: 4.5}\nviscosity: 1", "whole number"),
        ("mesh: {geometry: step, grid: stretched}\nviscosity: 1", "only the obstacle"),
        ("mesh: {file: gone.msh}\nviscosity: 1", "mesh.file: there is no file"),
        ("mesh: {geometry: step}", "viscosity: this key is required"),
        ("", "at least 'mesh' and 'viscosity'"),
    ],
    ids=lambda value: repr(value)[-40:],
)  # fmt: skip
def test_bad_input_names_its_cause(tmp_path, content, phrase):
    with pytest.raises(InputError, match=re.escape(phrase)):
        load(tmp_path, content)


def test_tabs_and_spaces_may_be_mixed_where_one_reading_alone_is_valid(tmp_path):
    text = BASE + "spectrum:\n\tcount: 3\ntransient:\n    phase2:\n\tpicard: 4\n        steps: 5"
    config = load(tmp_path, text)
    assert (config.spectrum.count, config.transient.phase2.picard) == (3, 4)


def test_overrides(tmp_path):
    text = BASE + "perturbation: {sigma: 1}"
    config = load(
        tmp_path, text, "mesh.level=4", "Viscosity=[1/2, 1/4]", "perturbation.intensity=1e-3"
    )
    assert (config.mesh.level, config.viscosity) == (4, [0.5, 0.25])
    assert (config.perturbation.sigma, config.perturbation.intensity) == (None, [1e-3])
    with pytest.raises(InputError, match=r"key\.path=value"):
        load(tmp_path, BASE, "mesh.level")


@pytest.mark.parametrize(
    ("typed", "noted"),
    [
        ("spectrum.near=[0,19]", False),
        ("spectrum={near:[0,19],count:1}", False),
        ("spectrum.wavenumbers={from:0,to:25}", False),
        ("boundaries.inlet={velocity:[1,0,0]}", False),
        ("boundaries.inlet={pressure:max(0,y)}", False),
        ("viscosity=[1/200,1/300]", False),
        ("spectrum.wavenumbers=[0,1,2]", True),
        ("nonmodal.times=[1,5]", True),
        ("body_force=[0,5,0]", True),
        ("perturbation.correlation_length=[1,5]", True),
    ],
)
def test_a_shell_needs_no_spaces_and_a_comma_in_doubt_is_noted(tmp_path, capsys, typed, noted):
    spaced = typed.replace(",", ", ").replace(":", ": ").replace("(0, y)", "(0,y)")
    expected = load(tmp_path, BASE, spaced)
    assert capsys.readouterr().err == ""
    assert load(tmp_path, BASE, typed) == expected
    assert ("If a comma marks decimals" in capsys.readouterr().err) == noted


@pytest.mark.parametrize(
    "typed",
    [
        "viscosity=0,005",
        "viscosity=[0,005]",
        "nonmodal.times=[1,5, 2]",
        "spectrum.near=[0,0,74]",
        "spectrum.near=[0, 0,74]",
        "spectrum={max_frequency:1,5}",
    ],
)
def test_a_decimal_comma_in_a_shell_is_refused(tmp_path, typed):
    with pytest.raises(InputError, match=r"decimals with a point|real and the imaginary"):
        load(tmp_path, BASE, typed)


def test_commas_inside_calls_and_tight_vectors(tmp_path):
    config = load(
        tmp_path, BASE + "body_force: [max(0,1), min(y, 2)]\nboundaries: {inlet: {velocity: [1,0]}}"
    )
    assert config.body_force == ["max(0,1)", "min(y,2)"]
    assert config.boundaries["inlet"].velocity == ["1", "0"]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs").rglob("*.yaml")), ids=lambda path: path.name
)
def test_shipped_configs_load(path):
    assert load_config(path).output.parts[0] == "results"
