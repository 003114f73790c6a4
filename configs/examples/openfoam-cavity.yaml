# stabcol spectrum: the stability of a flow that OpenFOAM computed, on OpenFOAM's own mesh.
mesh: {file: ../../meshes/openfoam-cavity}
base_flow: {file: ../../meshes/openfoam-cavity/30}
boundaries:
  lid: {velocity: [1, 0]}
  walls: no-slip
  faces: empty
viscosity: 0.01
