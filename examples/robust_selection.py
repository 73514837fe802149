"""Find 5 features among 1,000 from 300 rows, when the noise has heavy tails."""

import matplotlib.pyplot as plt
import numpy as np

import sncd

rng = np.random.default_rng(0)
X = rng.standard_normal((300, 1000)) + 0.5 * rng.standard_normal((300, 1))
truth = np.zeros(1000)
truth[[100, 300, 500, 700, 900]] = 2, -1.5, 1.5, -1, 1
y = X @ truth + rng.standard_cauchy(300)

cv = sncd.cross_validate(X, y, sncd.Quantile())
print(f"Cross-validation keeps {np.count_nonzero(cv.coef().iloc[1:])} features.")

losses = {"Least squares": sncd.Squared(), "Median": sncd.Quantile()}
found = {name: sncd.stability_selection(X, y, loss) for name, loss in losses.items()}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, (name, selection) in zip(axes, found.items(), strict=True):
    print(name, selection, sep="\n")
    selection.plot(ax).set(title=name, ylabel="feature")
figure.savefig("robust_selection.png", dpi=130)
