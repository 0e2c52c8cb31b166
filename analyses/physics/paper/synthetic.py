"""The four examples in one dimension, the one in two, and their evidence landscapes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import polon
from paper.output import DATA, FIT, TRUTH, Part, Row, new_figure, r_squared, rmse

SYMBOLS = {"length_scale": "σ", "amplitude": "γ", "scale": "θ₁", "offset": "θ₂"}


class Example(NamedTuple):
    title: str
    rate: Callable
    train: np.ndarray
    test: np.ndarray
    repeats: int
    kernel: polon.Kernel
    """With the paper's fitted values."""
    score: float
    """The paper's RMSE, or in two dimensions its R²."""

    def simulate(self, generator):
        x = np.repeat(self.train, self.repeats, axis=0)
        return x, generator.poisson(self.rate(x))

    def fit(self, x, counts):
        """From the data alone: the paper's values are not even a start."""
        return polon.PoLoN(type(self.kernel)()).fit(x, counts)


def _line(title, rate, last, repeats, kernel, score):
    train, test = np.arange(1.0, last + 1), np.linspace(1, last, 500)
    return Example(title, rate, train, test, repeats, kernel, score)


def _grid(first):
    steps = np.arange(first, first + 30, 2.0)
    return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


def _linear_sine(x):
    # The paper's frequency of 50.075 is 0.075 on its grid of whole numbers.
    return x + 5 * np.sin(2 * np.pi * 0.075 * x)


def _quadratic_sine(x):
    return 0.1 * x**2 + x + 2 + 5 * np.sin(2 * np.pi * 0.15 * x)


def _surface(points):
    # The paper's formula dips below zero at small x.
    return np.maximum(0.8 * points[..., 0] + 3 * np.sin(0.5 * points[..., 1]) + 1, 0)


EXAMPLES = (
    _line("Linear plus sine", _linear_sine, 50, 8, polon.RBF(6.999, 11.880), 0.907),
    _line("Quadratic plus sine", _quadratic_sine, 30, 8, polon.RBF(3.635, 8.008), 6.635),
    _line("Sine", lambda x: 50 * np.sin(0.5 * x) + 60, 50, 8, polon.RBF(2.739, 8.173), 2.191),
    _line(
        "Exponential", lambda x: 10 * np.exp(-0.05 * x), 60, 10, polon.Linear(0.0025, 8.5), 0.463
    ),
    Example("Two dimensions", _surface, _grid(1), _grid(2), 4, polon.RBF(6.898, 6.804), 0.982),
)


class Fitted(NamedTuple):
    example: Example
    x: np.ndarray
    counts: np.ndarray
    model: polon.PoLoN


def run(seed, data_sets):
    part, shown = Part(), []
    for number, example in enumerate(EXAMPLES):
        data = [
            example.simulate(np.random.default_rng([seed, number, i])) for i in range(data_sets)
        ]
        models = [example.fit(*each) for each in data]
        shown.append(Fitted(example, *data[0], models[0]))
        part.rows += compare(example, models)
        if failed := sum(not model.converged for model in models):
            part.problems.append(f"{example.title}: {failed} fits did not converge.")
    linear, quadratic, sine, exponential, surface = shown
    part.figures = {
        "fig1_predictions": draw_predictions(linear, exponential),
        "fig2_evidence": draw_landscapes([linear]),
        "fig3_two_dimensions": draw_surface(surface),
        "figS1_predictions": draw_predictions(quadratic, sine),
        "figS2_evidence": draw_landscapes([quadratic, sine, exponential, surface]),
    }
    return part


def compare(example, models):
    label, score = ("RMSE", rmse) if example.test.ndim == 1 else ("R²", r_squared)
    truth = example.rate(example.test)
    scores = [score(truth, model.predict(example.test).mean) for model in models]
    rows = [Row.of_many(f"{example.title}: {label}", example.score, scores)]
    if example.test.ndim > 1:
        inner = example.test[(example.test < example.train.max(axis=0)).all(axis=1)]
        scores = [score(example.rate(inner), model.predict(inner).mean) for model in models]
        rows.append(Row.of_many(f"{example.title}: R² inside the training grid", None, scores))
    for name, published in example.kernel.hyperparameters.items():
        values = [model.hyperparameters[name] for model in models]
        rows.append(Row.of_many(f"{example.title}: {SYMBOLS[name]}", published, values))
    published = example.kernel.hyperparameters
    falls = [model.log_evidence - model.log_evidence_at(published) for model in models]
    rows.append(Row.of_many(f"{example.title}: evidence lost at the paper's values", None, falls))
    return rows


def draw_predictions(*fits):
    figure = new_figure(11, 7.5)
    for (left, right), (example, x, counts, model) in zip(figure.subplots(2, 2), fits, strict=True):
        grid, prediction = example.test, model.predict(example.test)
        for axes in (left, right):
            axes.plot(x, counts, ".", color=DATA, markersize=4, label="Simulated counts")
            axes.set(xlabel="x", ylabel="Counts")
        band = {"color": FIT, "linewidth": 0}
        left.fill_between(grid, *prediction.interval(), alpha=0.15, label="95% of counts", **band)
        left.fill_between(grid, *prediction.rate_interval(), alpha=0.4, label="95% of rate", **band)
        left.plot(grid, prediction.mean, color=FIT, label="Predictive mean")
        left.plot(grid, example.rate(grid), "--", color=TRUTH, label="True rate")
        left.set_title(f"{example.title}: RMSE {rmse(example.rate(grid), prediction.mean):.3g}")
        right.plot(grid, prediction.mode, color=FIT, drawstyle="steps-mid", label="Predictive mode")
        right.set_title(f"{example.title}: most probable count")
        for axes in (left, right):
            axes.set_ylim(top=1.3 * counts.max())
            axes.legend(ncols=3, fontsize=8, loc="upper center")
    return figure


def draw_landscapes(fits):
    side = 1 if len(fits) == 1 else 2
    figure = new_figure(6 * side, 4.5 * side)
    for axes, fit in zip(figure.subplots(side, side, squeeze=False).flat, fits, strict=True):
        model = fit.model
        (across, x), (up, y) = model.hyperparameters.items()
        reach = 2 if across == "length_scale" else 20
        xs, ys = np.geomspace(x / reach, x * reach, 31), np.geomspace(y / 20, y * 20, 31)
        evidence = np.array([[model.log_evidence_at({across: a, up: b}) for a in xs] for b in ys])
        fall = model.log_evidence - evidence
        deepest = min(fall.max(), 40)
        image = axes.pcolormesh(xs, ys, -fall, shading="gouraud", vmin=-deepest, vmax=0)
        lines = axes.contour(xs, ys, -fall, [-32, -16, -8, -4, -2, -0.5], colors="black")
        lines.set(linewidth=0.6, linestyle="solid")
        axes.clabel(lines, fmt="%g", fontsize=8)
        figure.colorbar(image, extend="min", label="Log evidence less its maximum")
        axes.plot(x, y, "o", color=TRUTH, label=f"Maximum: {x:.3g}, {y:.3g}")
        published = fit.example.kernel.hyperparameters.values()
        axes.plot(*published, "x", color="black", label="The paper's, for its own data")
        axes.set(xscale="log", yscale="log", title=f"{fit.example.title}, simulated")
        axes.set(xlabel=f"{SYMBOLS[across]} ({across})", ylabel=f"{SYMBOLS[up]} ({up})")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("{x:g}" if reach == 2 else "")
        axes.legend(fontsize=8, loc="lower right")
    return figure


def draw_surface(fit):
    example, x, counts, model = fit
    figure = new_figure(11, 5)
    left, right = figure.add_subplot(121, projection="3d"), figure.add_subplot(122)
    mesh = np.meshgrid(*[np.linspace(1, 30, 60)] * 2)
    left.plot_surface(*mesh, example.rate(np.stack(mesh, axis=-1)), cmap="viridis", alpha=0.7)
    left.scatter(*x.T, counts, color=TRUTH, s=3)
    left.view_init(elev=22, azim=-145)
    left.set(xlabel="x", ylabel="y", zlabel="Counts", title="True rate and simulated counts")
    truth, predicted = example.rate(example.test), model.predict(example.test).mean
    ends = np.array([0, truth.max()])
    right.plot(truth, predicted, ".", color=FIT, label="Test points")
    right.plot(ends, ends, color=TRUTH, label="Predicted = true")
    line = np.polyval(np.polyfit(truth, predicted, 1), ends)
    right.plot(ends, line, "--", color="green", label="Least squares")
    right.set(xlabel="True rate", ylabel="Predictive mean")
    right.set_title(f"R² = {r_squared(truth, predicted):.3f}")
    right.legend()
    return figure
