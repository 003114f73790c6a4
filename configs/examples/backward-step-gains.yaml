# stabcol nonmodal: the backward-facing step amplifies forcing in a band of frequencies, and its
# first gain stands far above the second. Only the resolvent is computed.
mesh: {file: ../../meshes/backward-step.geo}
boundaries:
  inlet: {velocity: [4*y*(1 - y), 0]}
  walls: no-slip
  outlet: outflow
viscosity: 1/500
spectrum: {count: 1}
nonmodal:
  gains: 3
  frequencies: {from: 0.1, to: 1, points: 10}
  cloud: false
  growth: false
  pseudospectra: false
