# Right: accepted, with a note. It is g g' printed to four decimals, so one eigenvalue is -4e-5.
horizon: 2
dynamics: {A: [[1, 0.1], [0, 1]], B: [0, 0.1], D: [[1, 0], [0, 1]]}
initial: [1, 1]
disturbance: [{law: multivariate_normal, mean: [0, 0], covariance: [[0.1111, 0.2256], [0.2256, 0.4579]]}]
cost: {Q: [1, 1], R: 1}
