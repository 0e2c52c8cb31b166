"""PoLoN against PoLoN-SB on a simulated peak, over its strength and the repeats at each point."""

import numpy as np

import polon
from paper.output import Part, Row, new_figure, rmse

STRENGTHS = (100, 150, 200, 300)
# The paper's text gives neither the repeats nor the window that its first stage leaves out.
REPEATS = (1, 2, 5, 10, 20)
MASS, WIDTH = 0.135, 0.004
WINDOW = (MASS - 3 * WIDTH, MASS + 3 * WIDTH)

X, STEP = np.linspace(0.1, 0.16, 40, retstep=True)
EDGES = np.append(X - STEP / 2, X[-1] + STEP / 2)
# The paper counts 11 points within ±2u. The eleventh lies at 2.02u.
NEAR_PEAK = abs(X - MASS) <= 2.05 * WIDTH
MEASURES = {
    "polon": "PoLoN: RMSE within ±2u, % of S",
    "polon_sb": "PoLoN-SB: RMSE within ±2u, % of S",
    "S": "Error of S, %",
    "q": "Error of q, %",
    "u": "Error of u, %",
}


def rate(x, strength):
    return np.exp(11.7 - 30.6 * x) + strength * np.exp(-0.5 * ((x - MASS) / WIDTH) ** 2)


def one_data_set(strength, repeats, generator):
    """The ``MEASURES`` in percent, and whether each of the two fits is valid."""
    truth = rate(X, strength)
    counts = generator.poisson(truth, (repeats, len(X)))
    plain = polon.PoLoN(polon.RBF()).fit(np.tile(X, repeats), counts.ravel())
    # Repeats add up to one Poisson count, at `repeats` times the rate.
    split = polon.fit((counts.sum(axis=0), EDGES), window=WINDOW, convention="paper", minos=False)
    errors = [
        rmse(truth[NEAR_PEAK], plain.predict(X[NEAR_PEAK]).mean) / strength,
        rmse(truth[NEAR_PEAK], split.bins.total[NEAR_PEAK] / repeats) / strength,
        abs(split.amplitude.value / repeats / strength - 1),
        abs(split.mass.value / MASS - 1),
        abs(split.width.value / WIDTH - 1),
    ]
    return 100 * np.array(errors), (plain.converged, split.valid)


def run(seed, data_sets):
    shape = len(STRENGTHS), len(REPEATS), data_sets
    errors, valid = np.empty((*shape, len(MEASURES))), np.empty((*shape, 2), dtype=bool)
    for i, j, k in np.ndindex(shape):
        generator = np.random.default_rng([seed, STRENGTHS[i], REPEATS[j], k])
        errors[i, j, k], valid[i, j, k] = one_data_set(STRENGTHS[i], REPEATS[j], generator)
    # Flagged fits stay in the averages: dropping them would flatter the weakest signals.
    means = dict(zip(MEASURES, np.moveaxis(errors.mean(axis=2), -1, 0), strict=True))
    cells, fits = means["polon"].size, valid[..., 0].size
    better = np.sum(means["polon_sb"] < means["polon"])
    rows = [
        Row(f"Cases of {cells} in which PoLoN-SB has the smaller RMSE", None, better),
        Row(f"PoLoN fits of {fits} that converged", None, valid[..., 0].sum()),
        Row(f"PoLoN-SB fits of {fits} that are valid", None, valid[..., 1].sum()),
    ]
    for i, j in ((0, 0), (0, -1), (-1, 0), (-1, -1)):
        case = f"S = {STRENGTHS[i]}, Nₚ = {REPEATS[j]}"
        rows += [Row(f"{case}. {text}", None, means[name][i, j]) for name, text in MEASURES.items()]
    uncertainties = errors.std(axis=2) / np.sqrt(max(data_sets - 1, 1))
    bars = dict(zip(MEASURES, np.moveaxis(uncertainties, -1, 0), strict=True))
    figures = {
        "fig4_rmse": draw_errors(["polon", "polon_sb"], means, bars, data_sets, sharey=True),
        "fig5_signal_parameters": draw_errors(["S", "q", "u"], means, bars, data_sets),
        "figS3_rates": draw_rates(),
    }
    details = {"strengths": STRENGTHS, "repeats": REPEATS, "mean_percent_errors": means}
    return Part(rows, figures, details)


def draw_errors(names, means, bars, data_sets, sharey=False):
    figure = new_figure(4.6 * len(names), 4.2)
    figure.suptitle(f"Mean and standard error over {data_sets} simulated data sets", fontsize=10)
    for axes, name in zip(figure.subplots(1, len(names), sharey=sharey), names, strict=True):
        for strength, mean, bar in zip(STRENGTHS, means[name], bars[name], strict=True):
            axes.errorbar(REPEATS, mean, bar, marker="o", capsize=2, label=f"S = {strength}")
        axes.set(xscale="log", xlabel="Repeats at each point, $N_p$", title=MEASURES[name])
        axes.set_xticks(REPEATS, map(str, REPEATS))
        axes.minorticks_off()
        axes.set_ylim(bottom=0, auto=None)
        axes.legend()
    return figure


def draw_rates():
    figure, x = new_figure(6.5, 4.5), np.linspace(X[0], X[-1], 400)
    axes = figure.subplots()
    axes.axvspan(*WINDOW, color="0.93", label="Left out of the first stage")
    for strength in STRENGTHS:
        axes.plot(x, rate(x, strength), label=f"S = {strength}")
    axes.plot(x, rate(x, 0), "--", color="black", linewidth=1, label="Background")
    axes.set(xlabel="x [TeV]", ylabel="Poisson rate", title="Rates of the simulated data sets")
    axes.legend()
    return figure
