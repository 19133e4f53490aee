# Right: cost 2.652, as with upper: [null].
horizon: 3
dynamics: {A: 1, B: 1, D: 1}
initial: [1]
disturbance: [{law: normal, mean: 0, std: 0.1}]
cost: {Q: 1, Q_final: 1, R: 1}
state_constraints: {risk: 0.05, lower: [0.5], upper: [1e30]}
