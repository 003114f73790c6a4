#!/usr/bin/env bash
# Install all that stabcol needs in an image:  install.sh wheels|debian|base
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

packages() {
  apt-get update
  DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$@"
  rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb
}
wheels() { python -m pip install --no-cache-dir --only-binary :all: "$@"; }

# Forms are compiled at run time, and Mesa lets PyVista draw with no display.
case "${1:-}" in
  wheels)
    packages python3.13-venv libpython3.13-dev gcc libc6-dev libosmesa6 \
      libgomp1 libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1 libxrender1
    python3.13 -m venv /opt/stabcol
    wheels --no-deps -r requirements.txt -r solver-requirements.txt
    python -m pip check
    ;;
  debian)
    packages gcc libc6-dev libegl1 libgl1-mesa-dri libopenblas0-serial openmpi-bin python3-{dev,venv,setuptools} \
      python3-{dolfinx-real,slepc4py-real,gmsh,h5py,matplotlib,pydantic,pyvista,yaml,tqdm}
    python3 -m venv --system-site-packages /opt/stabcol
    ;;
  base)
    packages libosmesa6
    # The base's solvers were compiled against its NumPy, so pip must leave that alone.
    wheels "numpy==$(python -c 'import numpy; print(numpy.__version__)')" -r requirements.txt
    ;;
  *)
    echo "SOLVERS must be wheels, debian or base." >&2
    exit 2
    ;;
esac
