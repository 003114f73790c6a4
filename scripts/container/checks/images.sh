# shellcheck shell=bash disable=SC2154
# The stages that build an image, or run one on a single host.

# Apptainer's image as a folder, since a user mounts a SIF file by /dev/fuse, which may be root's.
image=/share/stabcol/unpacked
brief=(--set mesh_error=false --set collocation.samples=1e4)
quick=(configs/quick.yaml --set perturbation.modes=4 "${brief[@]}")
export CONTAINERS_STORAGE_CONF=/run/storage.conf PODMAN_IGNORE_CGROUPSV1_WARNING=1
printf '[storage]\ndriver="overlay"\ngraphroot="/share/images"\nrunroot="/run/containers"\n' \
  >"$CONTAINERS_STORAGE_CONF"
# No more than we have: by default the tools raise these limits, which takes a privilege.
limits=(--ulimit "nproc=$(ulimit -Hu)" --ulimit "nofile=$(ulimit -Hn)")

bud() {
  TMPDIR=/var/tmp buildah bud --layers --isolation chroot --pull=never "${limits[@]}" \
    -v /share/pip.conf:/etc/pip.conf:ro -v /share/certificates.crt:/run/certificates.crt:ro "$@"
}

# build NAME SUITE BASE [OPTION]...  The base is debootstrap's, under the official image's name.
build() {
  podman image exists "$3" || podman import "/share/$2.tar" "docker.io/library/$3"
  bud -t "$1" "${@:4}" /checkout
  result "$1: $(podman image inspect -f '{{.Size}}' "$1" | numfmt --to=si --round=nearest --format=%.2f)B"
  # shellcheck disable=SC2016
  printf '%s\n' "FROM $1" "USER 0" \
    'RUN python -m pip install --no-cache-dir hypothesis meshio pytest pytest-xdist' >/tmp/Dockerfile
  bud -t "$1-tests" -f /tmp/Dockerfile /mnt
}

# run IMAGE COMMAND...  What the documented `docker run` line asks for, which needs no engine so:
# the image's files read-only, its environment, /tmp, /data, and a user of whom it knows nothing.
run() {
  local variables
  mapfile -t variables < <(podman image inspect -f '{{join .Config.Env "\n"}}' "$1")
  # shellcheck disable=SC2016
  unshare --mount --pid --ipc --fork bash -ec '
    root=/mnt
    mount --bind -o ro "$(podman image mount "$1")" $root
    mount --bind . $root/data
    [[ ! -e $root/etc/hosts ]] || mount --bind /etc/hosts $root/etc/hosts
    mount -t proc proc $root/proc
    for folder in sys dev; do mount --rbind /$folder $root/$folder; done
    for folder in tmp dev/shm; do mount -t tmpfs -o size=4g tmpfs $root/$folder; done
    chroot --userspec 4321:4321 $root env -i -C /data "${@:2}"' run "$1" "${variables[@]}" "${@:2}"
}

# The package under test is the one that the image has installed.
suite() {
  enter "$1-tests"
  cp -r /checkout/{tests,docs,scripts,README.md,pyproject.toml,Dockerfile,LICENSE,CITATION.cff} .
  ln -s "$(run "$1" python -c 'import stabcol; print(stabcol.__path__[0])')" stabcol
  # shellcheck disable=SC2086
  run "$1-tests" "${@:2}" python -m pytest -q --numprocesses 2 --dist loadfile $TESTS | tee tests.log
  result "$1: $(tail -n 1 tests.log)"
}

# Converting the image again takes minutes, and stabcol is all that changes in it.
refresh_image() {
  local package built
  package="$(cd "$image" && echo opt/stabcol/lib/python3.*/site-packages/stabcol)"
  built="$(podman image mount stabcol)/$package"
  if diff -rq "$built" "$image/$package" >/dev/null; then return; fi
  rm -r "${image:?}/$package"
  cp -a "$built" "${image:?}/$package"
  touch "$image/.refreshed"
}

as_user() {
  setpriv --reuid tester --regid tester --clear-groups env HOME=/home/tester USER=tester "$@"
}

new_home() {
  mount -t tmpfs tmpfs /home
  install -d -o tester -g tester /home/tester
}

stage_build() { build stabcol trixie debian:13; }
stage_tests() { suite stabcol; }
# Some tests start more ranks than a small machine has cores.
stage_sid_tests() { suite stabcol-sid PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe; }

stage_image() {
  enter image
  TIMEFORMAT='RESULT image: %1R s'
  time run stabcol mpirun -n 2 python -m stabcol.collocate "$CONFIG" --output out &>run.log
  cat run.log
  drawn out
  compare "image against native" /share/native/out out
}

stage_convert() {
  rm -rf /share/stabcol && mkdir /share/stabcol && cd /share/stabcol || return
  export TMPDIR=/var/tmp APPTAINER_DISABLE_CACHE=1
  podman save -o stabcol.tar stabcol
  apptainer build --sandbox "$image" /checkout/scripts/container/stabcol.def
  rm stabcol.tar
}

stage_apptainer() {
  local file=/share/stabcol/stabcol.sif
  enter apptainer
  new_home
  refresh_image
  [[ $file -nt $image/.refreshed ]] || TMPDIR=/var/tmp apptainer build --force \
    --mksquashfs-args '-comp zstd -Xcompression-level 1' $file "$image"
  result "stabcol.sif: $(stat -c %s $file | numfmt --to=si)B"
  mkdir one
  apptainer run --no-privs $file collocate "${quick[@]}" --output one --set report=false
  as_user apptainer exec "$image" \
    mpirun -n 2 python -m stabcol.collocate "${quick[@]}" --output two 2>&1 | tee run.log
  drawn two
  compare "two ranks as a user against one from the SIF file" one two
}

stage_sid_build() { build stabcol-sid sid debian:sid --build-arg BASE=debian:sid --build-arg SOLVERS=debian; }

stage_sid() {
  enter sid
  run stabcol stabcol collocate "${quick[@]}" --output one --set report=false
  run stabcol-sid mpirun -n 2 python -m stabcol.collocate "${quick[@]}" --output two 2>&1 | tee run.log
  drawn two
  compare "sid on two ranks against the default image on one" one two
  run stabcol-sid mpirun -n 2 python -m mpi4py -c "$(<"$checks/broadcast.py")"

  # Debian's Slurm has no PMIx, so mpirun starts the containers, with the job's settings.
  new_home
  mount --bind -o ro "$(podman image mount stabcol-sid)" /srv
  eval "$(grep ^export "$job")"
  as_user mpirun -n 2 apptainer exec /srv /opt/stabcol/bin/python -m stabcol.collocate \
    "${quick[@]}" --output apart --set report=false --set ranks_per_solve=2
  compare "Open MPI, each rank in a container of its own" one apart
}
