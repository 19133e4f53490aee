# Every key, in its less usual forms. It is for reading and saving, not for solving.
horizon: 3
states: [x, y]
inputs: [f]
previous_input: 0
dynamics:
  A: [[1, 0.5], [0, 1]]
  B: [0.125, 0.5]
  D: [1, 0]
  offset: {y: [0.1, 0.2, 0.3]}
sensors:
  C: [[[1, 0]], [[0, 0]], [[1, 0.5]]]
  noise:
    steps: [[0], [{law: uniform, low: -1, high: 1}], [{law: scipy, name: truncnorm, parameters: {a: 0, b: .inf}}]]
  names: [range finder]
initial: [0, {law: normal, mean: 0, std: 1}]
disturbance: [{law: scipy, name: poisson, parameters: {mu: 2}}]
cost:
  Q: 0
  R: 0
  Q_final: [1, 2]
  R_rate: [1, 2, 3]
  reference: {x: 1}
  input_reference: [1, 2, 3]
  state_price: [0.5, -0.5]
  input_price: 0.25
state_constraints:
  risk: 0
  per: row
  upper: {x: [1, null, 3], y: 1e30}
input_constraints: {risk: 0.1, bound: joint, lower: [-1], rates: {f: [1, 2, 3]}}
constraints:
- name: the grid
  risk: 0.01
  per: step
  halfspaces:
  - {a: {x: 1, f: -1}, b: [5, 6, 7]}
  - {a: {y: 1}, b: [4, 2], steps: [3, 1], name: ceiling}
  - {a: [[1, 1], [1, -1]], b: [8, 9]}
  lower: {x: [-1, -2, -3], f: [-4, -5, -6]}
  rates: {f: 2}
- name: regions
  risk: 0.02
  upper: {y: 9}
  norms:
  - {of: [x, f], radius: [1, 2], center: [0, 1], slope: {y: 0.5}, steps: [0, 2], name: cone}
  obstacles:
  - {of: [x, y], center: [[1, 1], [2, 2], [3, 3]], radius: 0.5, name: drone}
  - {of: [x, y], lower: [4, null], upper: [5, 1], steps: [2]}
  - {of: [y, x], a: [[1, 0], [0, 1], [-1, -1]], b: [9, 9, -17]}
target:
  marginals: {x: {law: normal, mean: 1, std: 0.1}}
  weights: auto
  projections:
  - {a: [1, 1], law: 0}
  - {a: [1, -1], law: 0, weight: 3}
  mean: {x: 1}
  std: [null, 2]
  covariance: [[4, 1], [1, 4]]
  joint: {of: [y, x], law: [{law: laplace, scale: 1}, {law: normal, mean: 1, std: 0.1}], tolerance: 0.5}
cases:
- name: heavy
  set: {dynamics.B: [0.1, 0.4], disturbance.0.parameters.mu: 3}
- name: clear day
  set: {sensors.noise: null, initial.y.std: 2, dynamics.B_scale: {f: 0.9}}
