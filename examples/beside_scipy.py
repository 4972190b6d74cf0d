"""One noisy function, minimised by scipy's Nelder-Mead and by the default method."""

import numpy as np
from _report import DOCS, command_line
from matplotlib.figure import Figure
from scipy.optimize import minimize

from sskw_opt import sskw

BOX, START, BEST = [(-2, 2), (-1, 3)], [-1.5, 2.5], np.array([0.7, 0.49])


def mean(x: np.ndarray) -> np.ndarray:
    return np.log1p((x[0] - BEST[0]) ** 2 + 2 * (x[1] - x[0] ** 2) ** 2)


def run(method, options: dict) -> tuple[np.ndarray, np.ndarray]:
    """The points evaluated, and the answer."""
    noise, points = np.random.default_rng(0), []

    def cost(x: np.ndarray) -> float:
        points.append(x.copy())
        return mean(x) + noise.normal(0, 0.2)

    answer = minimize(cost, START, method=method, bounds=BOX, options=options).x
    return np.array(points), answer


def main() -> None:
    args = command_line(__doc__, "beside_scipy.png")
    budget = 20 if args.smoke else 300
    runs = {
        "scipy's Nelder-Mead": run("Nelder-Mead", {"maxfev": budget}),
        "sskw_opt": run(sskw, {"maxfev": budget, "rng": 0}),
    }
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    grid = np.meshgrid(*(np.linspace(*limits, 100) for limits in BOX))
    for panel, (name, (points, answer)) in zip(figure.subplots(1, 2), runs.items(), strict=True):
        print(f"{name}: {len(points)} evaluations, {mean(answer):.2g} above the minimum")
        panel.contour(*grid, mean(grid), levels=8, colors="0.8", linewidths=0.8)
        panel.plot(*points.T, "C0.", ms=3, label="evaluations")
        panel.plot(*START, "ks", mfc="none", label="start")
        panel.plot(*BEST, "k+", ms=14, label="true minimum")
        panel.plot(*answer, "C3o", label="answer")
        panel.set(title=f"{name}: ends {mean(answer):.2g} above the minimum", xticks=[], yticks=[])
        panel.title.set_fontsize("medium")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    if args.write_docs:
        figure.savefig(DOCS / "beside_scipy.png", dpi=100)


if __name__ == "__main__":
    main()
