"""PETSc's own flags, and installations that stabcol cannot run on."""

import shutil
import subprocess
import sys

import dolfinx
import numpy as np
import pytest
from petsc4py import PETSc

from stabcol.core.errors import InputError
from stabcol.job.startup import check_build
from tests.support import ROOT, assert_refused, environment, python, write_config

SMALL = {"mesh": {"geometry": "step", "level": 4}, "viscosity": 0.1, "spectrum": {"count": 1}}


def test_petsc_flags_work_from_both_sources_and_keep_the_checkpoint(tmp_path):
    config = write_config(tmp_path, **SMALL)
    flags = f"-log_view :{tmp_path}/log -info :sys -no_such_flag --set report=false".split()
    done = python("-m", "stabcol.spectrum", config, *flags)
    assert done.returncode == 0, done.stderr
    assert "MatSolve" in (tmp_path / "log").read_text()
    assert "PetscInitialize" in done.stdout
    assert done.stderr.count("no solver read") == 1
    assert "no solver read -no_such_flag" in done.stderr

    options = "-log_view -info :sys"
    done = python("-m", "stabcol", "spectrum", config, "-no_such_flag", PETSC_OPTIONS=options)
    assert done.returncode == 0, done.stderr
    assert "PETSc Performance Summary" in done.stdout
    assert "PetscInitialize" in done.stdout
    assert not (tmp_path / "out" / "earlier").exists()


def test_flags_that_petsc_cannot_start_with_are_named(tmp_path):
    done = python("-m", "stabcol", "spectrum", "config.yaml", "-options_file", tmp_path / "gone")
    assert_refused(done, "-options_file")


@pytest.mark.parametrize(
    ("module", "name", "value", "phrase"),
    [
        (dolfinx, "__version__", "0.10.0", "DOLFINx 0.10.0"),
        (dolfinx, "__version__", "0.110.1", "needs DOLFINx 0.11"),
        (PETSc, "ScalarType", np.complex128, "has complex scalars"),
        (PETSc, "ScalarType", np.float32, "has 32-bit precision"),
        (PETSc, "IntType", np.int64, "has 64-bit indices"),
    ],
)
def test_other_builds_are_refused_by_name(monkeypatch, module, name, value, phrase):
    check_build()
    monkeypatch.setattr(module, name, value)
    with pytest.raises(InputError, match=phrase):
        check_build()


@pytest.mark.parametrize(
    ("fake", "script", "phrase"),
    [
        ("python", f'[[ $2 != *sysconfig* ]] && exec {sys.executable} "$@"; echo /no', "Python.h"),
        ("getconf", "echo glibc 2.28", "has glibc 2.28"),
        ("cc", "exit 1", "CC is 'cc'"),
    ],
)
def test_setup_names_what_is_missing_before_it_builds(tmp_path, fake, script, phrase):
    (tmp_path / "scripts").mkdir()
    for name in ("scripts/setup", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / fake).write_text(f"#!/bin/bash\n{script}\n")
    (tmp_path / fake).chmod(0o755)
    interpreter = str(tmp_path / fake) if fake == "python" else sys.executable
    env = environment(PYTHON=interpreter, CC="cc")
    env["PATH"] = f"{tmp_path}:{env['PATH']}"
    done = subprocess.run(tmp_path / "scripts/setup", env=env, capture_output=True, text=True)
    assert (done.returncode, phrase in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / ".venv").exists()
