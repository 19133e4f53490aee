# Right: cost at most 325.7; ordering up to 10, 10, 11, 11, 11, 11 has risk 0.0492.
horizon: 6
dynamics: {A: 1, B: 1, D: -1}
initial: [10]
disturbance: [{law: scipy, name: poisson, parameters: {mu: 5}}]
cost: {Q: 1, Q_final: 1, R: 0.01}
state_constraints: {risk: 0.05, lower: [0]}
input_constraints: {risk: 0.01, lower: [0]}
