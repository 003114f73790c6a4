# docker build -t stabcol .
# docker run --rm --read-only --tmpfs /tmp:exec --shm-size 1g --user "$(id -u):$(id -g)" \
#   -v "$PWD:/data" stabcol mpirun -n 4 python -m stabcol.collocate configs/step.yaml
#
# Other builds, by --build-arg (see docs/clusters.md):
#   BASE=debian:sid               SOLVERS=debian   Debian's own packages, with Open MPI
#   BASE=dolfinx/dolfinx:v0.11.0  SOLVERS=base     the official image; this build has not been run
ARG BASE=debian:13
FROM ${BASE}
ARG SOLVERS=wheels

# The slow layer comes first, so that a change to stabcol rebuilds in seconds.
ENV PATH=/opt/stabcol/bin:$PATH
COPY scripts/container/install.sh scripts/container/*requirements.txt /opt/recipe/
RUN /opt/recipe/install.sh "$SOLVERS"

COPY pyproject.toml README.md LICENSE /src/
COPY stabcol /src/stabcol
RUN python -m pip install --no-cache-dir --no-deps --no-build-isolation /src \
  && rm -r /src && mkdir -p /data \
  && python -c 'import stabcol.collocate, stabcol.report.writer, gmsh, pyvista'

# Compiled forms go to /tmp/stabcol-UID, since no home is writable.
ENV HOME=/nonexistent MPLCONFIGDIR=/tmp/matplotlib MESA_SHADER_CACHE_DISABLE=true
USER 65534:65534
WORKDIR /data
CMD ["stabcol", "--help"]
