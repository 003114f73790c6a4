# The heated layer, turning about the vertical. `critical` gives Ra = 2151.34 at k = 3.485.
parameters: {Ra: 2000, Ta: 1000}
mesh:
  file: ../../meshes/rectangle.geo
  parameters: {width: 0.1, nx: 2, ny: 24}
boundaries: {top: no-slip, bottom: no-slip, left: {periodic: right}}
viscosity: 1
rotation: [0, sqrt(Ta)/2, 0]
heat:
  diffusivity: 1
  buoyancy: [0, Ra]
  boundaries: {bottom: {temperature: 1}, top: {temperature: 0}}
spectrum: {count: 1, wavenumbers: all}
critical: {parameter: Ra}
