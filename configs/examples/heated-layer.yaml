# Rayleigh–Bénard convection between plates, in units of the height and of κ. The rolls are waves
# along z, so a thin periodic strip is mesh enough. `critical` gives Ra = 1707.76 at k = 3.116.
parameters: {Ra: 1500, Pr: 0.71}
mesh:
  file: ../../meshes/rectangle.geo
  parameters: {width: 0.1, nx: 2, ny: 24}
boundaries: {top: no-slip, bottom: no-slip, left: {periodic: right}}
viscosity: Pr
heat:
  diffusivity: 1
  buoyancy: [0, Ra*Pr]
  boundaries: {bottom: {temperature: 1}, top: {temperature: 0}}
spectrum: {count: 1, wavenumbers: all}
critical: {parameter: Ra}
