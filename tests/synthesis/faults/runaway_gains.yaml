# Right: an objective of at most 1,944, from gains whose figures survive rounding.
horizon: 15
states: [position, speed]
inputs: [force]
dynamics:
  A:
  - [1, 0.25]
  - [0, 1]
  B:
  - [0.03125]
  - [0.25]
  D:
  - [0.0005, 0]
  - [0, 0.0005]
initial:
- {law: laplace, loc: -5, scale: 0.2}
- {law: laplace, loc: 0, scale: 0.05}
disturbance:
- {law: laplace, loc: 0, scale: 1}
- {law: laplace, loc: 0, scale: 1}
cost:
  Q:
  - [5, 0]
  - [0, 1]
  R:
  - [5]
target:
  marginals:
  - {law: normal, mean: 0, std: 0.15}
  - {law: normal, mean: 0, std: 0.05}
  weights: [2000, 2000]
