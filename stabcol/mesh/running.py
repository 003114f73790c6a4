from stabcol.mesh.geo import run_script as run_script
