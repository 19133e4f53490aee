# Right: certified, and no value of the noise takes the input past its limits.
horizon: 3
dynamics: {A: 1, B: 1, D: 1}
initial: [1]
disturbance: [{law: uniform, low: -0.1, high: 0.1}]
cost: {Q: 1, Q_final: 1, R: 1}
input_constraints: {risk: 0, lower: [-0.2], upper: [0.2]}
