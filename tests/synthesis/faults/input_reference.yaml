# Right: u = 1 holds x = 1 at cost 0.
horizon: 30
dynamics: {A: 0.8187, B: 0.1813, D: 1}
initial: [1]
disturbance: [0]
cost: {Q: 1, Q_final: 1, R: 0.5, reference: [1], input_reference: [1]}
