# An upright cylinder twice as wide as high, heated from below, with an insulated side. The axis is
# x, so that is up. `critical` gives Ra = 2260, for a mode with m = 0.
coordinates: axisymmetric
parameters: {Ra: 2000}
mesh:
  file: ../../meshes/rectangle.geo
  parameters: {nx: 12, ny: 12}
boundaries: {bottom: axis, top: no-slip, left: no-slip, right: no-slip}
viscosity: 1
heat:
  diffusivity: 1
  buoyancy: [Ra, 0]
  boundaries: {left: {temperature: 1}, right: {temperature: 0}}
spectrum: {count: 3, wavenumbers: all}
critical: {parameter: Ra}
