# Air in a square with a warm and a cold side (de Vahl Davis, 1983). The heat through either side
# is the Nusselt number: 8.825 at Ra = 1e6.
parameters: {Ra: 1e6, Pr: 0.71}
mesh:
  file: ../../meshes/rectangle.geo
  parameters: {nx: 28, ny: 28, grading: 0.2}
boundaries: {top: no-slip, bottom: no-slip, left: no-slip, right: no-slip}
viscosity: Pr
heat:
  diffusivity: 1
  buoyancy: [0, Ra*Pr]
  boundaries: {left: {temperature: 1}, right: {temperature: 0}}
spectrum: {count: 2}
