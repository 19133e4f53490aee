# Right: cost 5.200951, by the Riccati recursion, since B'PB > 0.
horizon: 8
dynamics: {A: [[0.9, 0.3], [-0.2, 1.1]], B: [0.2, 1], D: [[1, 0], [0, 1]]}
initial: [1, 1]
disturbance: [{law: normal, mean: 0, std: 0.1}, {law: normal, mean: 0, std: 0.1}]
cost: {Q: [1, 1], Q_final: [1, 1], R: 0}
