"""What each part hands back, and how it is shown and saved."""

import json
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import polon

DATA, TRUTH, FIT, BACKGROUND = "#e69f00", "#d62728", "#1f5fb4", "#009e73"


class Row(NamedTuple):
    """One number. ``spread`` is the range over simulated data sets, whose median is ``ours``."""

    quantity: str
    paper: float | None
    ours: float
    error: float | None = None
    spread: tuple[float, float] | None = None

    @classmethod
    def of_many(cls, quantity, paper, values):
        return cls(quantity, paper, np.median(values), spread=(min(values), max(values)))


@dataclass
class Part:
    rows: list[Row] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    details: dict = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


def r_squared(actual, predicted):
    return 1 - np.sum((actual - predicted) ** 2) / np.sum((actual - np.mean(actual)) ** 2)


def rmse(actual, predicted):
    return np.sqrt(np.mean((actual - predicted) ** 2))


def new_figure(width, height):
    return Figure(figsize=(width, height), layout="constrained")


def as_table(rows):
    lines = ["| Quantity | Paper | polon |", "|---|---|---|"]
    for row in rows:
        ours = f"{row.ours:.6g}" if abs(row.ours) > 100 else f"{row.ours:.4g}"
        if row.error is not None:
            ours += f" ± {row.error:.3g}"
        if row.spread is not None:
            ours += " ({:.3g} to {:.3g})".format(*row.spread)
        lines.append(f"| {row.quantity} | {'' if row.paper is None else row.paper} | {ours} |")
    return "\n".join(lines)


@contextmanager
def _whole_or_not_at_all(path):
    scratch = path.with_name(f".partial-{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def save_figures(figures, folder):
    for name, figure in figures.items():
        with _whole_or_not_at_all(folder / f"{name}.png") as path:
            figure.savefig(path, dpi=130)


def save_results(parts, seed, folder):
    document = {"format_version": 1, "polon": polon.__version__, "seed": seed}
    for name, part in parts.items():
        rows = [row._asdict() for row in part.rows]
        document[name] = {"rows": rows, "problems": part.problems, **part.details}
    text = json.dumps(document, indent=1, allow_nan=False, default=lambda array: array.tolist())
    with _whole_or_not_at_all(folder / "results.json") as path:
        path.write_text(text + "\n", encoding="utf-8")
