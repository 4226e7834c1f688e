"""The posterior of a Bayesian logistic regression with 10 coefficients and 1,000 simulated rows."""

import numpy as np
from sympy import IndexedBase, Sum, exp, log, symbols

rows, columns = 1000, 10
random = np.random.RandomState(1)
features = random.standard_normal((rows, columns))
truth = np.linspace(-1, 1, columns)
outcomes = random.random_sample(rows) < 1 / (1 + np.exp(-features @ truth))

w = IndexedBase("w", shape=(columns,))
X, y = IndexedBase("X"), IndexedBase("y")
i, j = symbols("i j", integer=True)
prior_scale = symbols("prior_scale")

score = Sum(X[i, j] * w[j], (j, 0, columns - 1))
misfit = Sum(log(1 + exp(score)) - y[i] * score, (i, 0, rows - 1))
prior = Sum(w[j] ** 2, (j, 0, columns - 1)) / (2 * prior_scale**2)

q = w
V = misfit + prior
parameters = {prior_scale: 2.5, X: features, y: outcomes}
