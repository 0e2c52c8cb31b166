"""The Higgs boson in ATLAS's diphoton masses, in the paper's convention."""

import numpy as np

import polon
from paper.output import BACKGROUND, DATA, FIT, TRUTH, Part, Row, new_figure
from paper.sources import locate

# 61 bins centred on 100 … 160 GeV, of which the first stage leaves out those on 119 … 130.
BINNING = {"bins": 61, "range": (99.5, 160.5)}
WINDOW = (118.5, 130.5)
SUMMED = (120, 130)
MASS_LABEL = r"$m_{\gamma\gamma}$ [GeV]"


def run(choice):
    if choice is None:
        data, binning = polon.datasets.atlas_diphoton(**BINNING), {}
    else:
        data, binning = locate("masses", choice), BINNING
    result = polon.fit(data, window=WINDOW, convention="paper", **binning)
    scores, background = result.bin_scores, result.background
    summed = (scores.x >= SUMMED[0]) & (scores.x <= SUMMED[1])
    difference = scores.mode_difference[summed]
    rows = [
        Row("σ [GeV]", 108, background.hyperparameters["length_scale"]),
        Row("γ", 21.253, background.hyperparameters["amplitude"]),
        Row("Sideband log evidence", None, background.log_evidence),
        Row("S [events per GeV]", 321.675, result.amplitude.value, result.amplitude.error),
        Row("q [GeV]", 124.57, result.mass.value, result.mass.error),
        Row("u [GeV]", 1.247, result.width.value, result.width.error),
        Row("Largest per-bin Z", 4.45, result.max_bin_z),
        Row("Its place [GeV]", 124.8, result.max_bin_z_at),
        Row("Sum of Δ over the points in 120-130 GeV", 1657, difference.sum()),
        Row("Negative values of Δ among them", 1, np.sum(difference < 0)),
        Row("Signal events", None, result.n_signal.value, result.n_signal.error),
        Row("Likelihood-ratio Z", None, result.local_z),
    ]
    problems = [] if result.valid else [f"The fit is not valid. {result.warnings[0]}"]
    return Part(rows, {"fig7_higgs": draw(result)}, problems=problems)


def draw(result):
    figure = new_figure(12, 6.5)
    figure.suptitle("ATLAS Open Data, doi:10.7483/OPENDATA.ATLAS.GYRR.GRP3", fontsize=10)
    panels = figure.subplots(2, 2, sharex=True, height_ratios=(2.5, 1))
    (means, modes), (z_scores, differences) = panels
    bins, scores = result.bins, result.bin_scores
    (category,) = result.categories.values()
    data = result.histograms["data"]
    x = data.axes[0].centers

    means.plot(x, data.values(), ".", color=DATA, label="Data", zorder=3)
    means.plot(x, bins.total, color=FIT, label="Signal plus background, mean")
    band = bins.band
    means.fill_between(x, *band, color=FIT, alpha=0.25, lw=0, label="95% of counts")
    sidebands = category.sideband_background.events
    means.plot(x, sidebands, "--", color=BACKGROUND, label="Background from the sidebands, mean")
    z_scores.plot(scores.x, scores.z, color=FIT)
    peak = f"{result.max_bin_z:.2f} at {result.max_bin_z_at:.2f} GeV"
    z_scores.axvline(result.max_bin_z_at, color="black", linestyle="--", lw=1, label=peak)
    z_scores.set(xlabel=MASS_LABEL, ylabel="Per-bin Z")

    modes.plot(scores.x, scores.total_mode, "o", color=FIT, ms=4, label="With signal, mode")
    modes.plot(scores.x, scores.background_mode, "s", color=TRUTH, ms=2, label="Background, mode")
    differences.axvspan(*SUMMED, color="0.93", label="Summed in the paper")
    differences.plot(scores.x, scores.mode_difference, ".-", color=FIT)
    differences.set(xlabel=MASS_LABEL, ylabel="Δ [events / GeV]")
    for axes in (means, modes):
        axes.set_ylabel("Events / GeV")
    for axes in panels.flat:
        axes.legend(loc="upper right")
    return figure
