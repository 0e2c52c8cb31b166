"""Bike rentals of 1-21 January 2011 against hour and weekday: odd hours train, even hours test."""

import csv

import numpy as np

import polon
from paper.output import DATA, FIT, Part, Row, new_figure, r_squared
from paper.sources import locate

CREDIT = "Capital Bikeshare rentals, 1-21 January 2011 (Fanaee-T and Gama 2014, CC BY 4.0)"
DAYS = ("Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat")


def read(path):
    """The inputs and counts of the training hours, and those of the test hours."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as stream:
            rows = [r for r in csv.DictReader(stream) if "2011-01-01" <= r["dteday"] < "2011-01-22"]
        table = np.array([[int(row[name]) for name in ("hr", "weekday", "cnt")] for row in rows])
        odd = table[:, 0] % 2 == 1
    except (OSError, LookupError, ValueError, TypeError, csv.Error) as error:
        raise polon.InputError(
            f"Cannot read {path} as Capital Bikeshare's hour.csv, with the columns dteday, hr, "
            f"weekday and cnt for January 2011 ({error!r}). Give that file to --bikes."
        ) from error
    return [(table[chosen, :2], table[chosen, 2]) for chosen in (odd, ~odd)]


def coverage(model, x, counts):
    low, high = model.predict(x).interval(0.95)
    return 100 * np.mean((low <= counts) & (counts <= high))


def run(choice):
    train, test = read(locate("bikes", choice))
    poisson = polon.PoLoN(polon.RBF()).fit(*train)
    dispersed = polon.PoLoN(polon.RBF(), likelihood="negative_binomial").fit(*train)
    rows = [
        Row("σ", 2.201, poisson.hyperparameters["length_scale"]),
        Row("γ", 7.378, poisson.hyperparameters["amplitude"]),
        Row("R², training hours", 0.907, r_squared(train[1], poisson.predict(train[0]).mean)),
        Row("R², test hours", 0.841, r_squared(test[1], poisson.predict(test[0]).mean)),
        Row("Test hours", None, len(test[1])),
    ]
    problems = []
    for name, model in {"Poisson": poisson, "Negative binomial": dispersed}.items():
        rows.append(Row(f"{name}: test hours in the 95% interval, %", None, coverage(model, *test)))
        rows.append(Row(f"{name}: log evidence", None, model.log_evidence))
        if not model.converged:
            problems.append(f"{name}: {model.warnings[0]}")
    rows.append(Row("Negative binomial: dispersion", None, dispersed.hyperparameters["dispersion"]))
    return Part(rows, {"fig6_bikes": draw(poisson, dispersed, train, test)}, problems=problems)


def draw(poisson, dispersed, train, test):
    figure = new_figure(11, 10)
    figure.suptitle(CREDIT, fontsize=10)
    panels = figure.subplots(4, sharex=True, sharey=True)
    contents = [
        ("Training on odd hours", poisson, train),
        ("Test on even hours", poisson, test),
        ("Test on even hours: most probable count", poisson, test),
        ("Not in the paper: the test with a negative binomial", dispersed, test),
    ]
    for axes, (title, model, (x, counts)) in zip(panels, contents, strict=True):
        hours = 24 * x[:, 1] + x[:, 0]
        week, first = np.unique(hours, return_index=True)
        prediction = model.predict(x[first])
        axes.plot(hours, counts, ".", color=DATA, label="Observed", zorder=3)
        if axes is panels[2]:
            axes.plot(week, prediction.mode, ".-", color=FIT, label="Predictive mode")
        else:
            axes.plot(week, prediction.mean, color=FIT, label="Predictive mean")
            band = prediction.interval(0.95)
            axes.fill_between(week, *band, color=FIT, alpha=0.2, lw=0, label="95% of counts")
            title += f" (R² {r_squared(counts, model.predict(x).mean):.3f}, "
            title += f"{coverage(model, x, counts):.1f}% in the band)"
        axes.set(title=title, ylabel="Rentals per hour", xlim=(0, 168))
        axes.legend(loc="upper left", fontsize=8)
    panels[-1].set_xticks(range(0, 168, 24), [f"{day} 0:00" for day in DAYS])
    return figure
