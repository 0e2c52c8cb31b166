"""The page's explanations: what each figure shows and what each number means."""

from collections.abc import Iterable, Mapping

from polon.hunt.results import BinnedModel

CAPTIONS = {
    "zoom": "The spectrum near a peak.",
    "peak": (
        "One peak of the joint fit, whose yield counts only the signal's stated shape. The red "
        "line includes the other peaks."
    ),
    "weighted": (
        "The categories summed, each weighted by its purity S / (S + B) under the peak, and below "
        "that less the background. The bands are the background's own 1σ and 2σ errors. The fit "
        "itself uses no weights."
    ),
    "profile": (
        "The likelihood profile, with the background and all other free parameters "
        "refitted at each dot. It crosses 1 at the ends of the MINOS interval."
    ),
    "p_values": (
        "The local p-value at each mass: the chance that the background alone fluctuates as far "
        "there. It makes no allowance for the other masses; the global significance does."
    ),
    "expected_p": "The dashed line is the median p-value that the expected signal would give.",
    "theory": "The expected signal is excluded where its red line lies above the observed limit.",
    "z_map": (
        "The local Z at each mass and width, with a star at the strongest peak. The global "
        "significance allows for all of them. Grey cells were not scanned."
    ),
    "limits": (
        "CLs upper limits on the signal. Without a signal, the observed limit falls in the green "
        "band 68% of the time, and within the yellow one 95%. A blinded mass has no observed "
        "limit. A strip along the bottom marks any masses that have few events, or whose "
        "observed limit is withheld."
    ),
    "limit_map": (
        "The observed limit at each mass and width. Grey cells were not scanned, or their limit "
        "is withheld. Hatched ones have few events, and are rough."
    ),
    "impacts": (
        "Where the fit put each systematic, in units of its size, and how the fitted signal "
        "moves when it is shifted by its error after the fit. Of a scan, that is the strongest "
        "peak."
    ),
}

# By the start of a row's label.
_MEANINGS = {
    "Signal events": (
        "The fitted number of events in the whole signal shape. The ± error is HESSE's, and a pair "
        "of errors is MINOS's. Both include the uncertainty of the background, unless it was "
        "frozen or pinned. Other errors are included only if declared as systematics."
    ),
    "Cross section": "The yield divided by the luminosity, and by the efficiency if one was given.",
    "Cross-section limit": "The limit on the yield, divided by the luminosity and any efficiency.",
    "Error budget": (
        "The yield's error in parts. “Statistics” is what it would be if the background and the "
        "other peaks were known exactly."
    ),
    "Systematic": (
        "The pull is where the fit put it, in units of its declared size; an error below 1 means "
        "that the data constrain it. The impact is the change in the result at +1 such error."
    ),
    "Known peak": "A resonance that was declared, as fitted together with everything else.",
    "Fitted peak": (
        "A peak that the search found. It was fitted together with the background, with its mass, "
        "width and yield free."
    ),
    "Fitted shape": (
        "The mass and width of the peak with that number, when both are fitted freely. With free "
        "tails, the width is that of its core."
    ),
    "Possible fluctuation": (
        "An excess or a deficit that is too weak to be called a resonance. The model follows it "
        "only so that it cannot distort the background."
    ),
    "Fitted dip": "A dip that the search found, fitted with its mass, width and depth free.",
    "Structure": (
        "Thresholds, end points, steps and kinks: places where the background is allowed not to "
        "be smooth. At a kink its slope changes."
    ),
    "Events in the window": "The count in the window, and the prediction from the sidebands.",
    "Searched for": "The signs of the signal that were sought. The global p-value pays for them.",
    "Widths scanned": "Each was tested at its own masses. The global p-value pays for all.",
    "Mass": "The position of the fitted peak, in the unit of the axis.",
    "Width": "The shape's width parameter: for a Gaussian, its standard deviation, not its FWHM.",
    "Amplitude": "The height of the signal at its mass, in events per bin.",
    "Signal strength": (
        "μ, the fitted yield over the expected one. It is 1 if the signal is as expected, and 0 if "
        "there is none."
    ),
    "Signal-strength limit": "The limit on μ. If it is below 1, the expected signal is excluded.",
    "Category": (
        "One of the spectra that were fitted together. Its events are its part of the joint fit. "
        "Its μ comes from a second fit, in which each category has a yield of its own."
    ),
    "Categories agree": (
        "The chance that the categories' own yields scatter at least as much, if all have the same "
        "signal strength. A very small value puts the joint result in doubt."
    ),
    "Mass error budget": "The mass's error in parts, like that of the yield.",
    "Local significance": (
        "√(2 Δ log L) between the fits with and without the signal, negative for a deficit. "
        "The paper's convention takes the evidence for L. "
        "It is for this mass and width alone. If they were not chosen in advance, it overstates "
        "the evidence, and a scan gives the global significance."
    ),
    "Robust significance": (
        "The significance against the best model without this peak, which may have other "
        "structure, such as a step or a wider peak. It is never larger than the local one."
    ),
    "Ambiguous": (
        "A model without this peak describes the data nearly as well, so do not claim the peak "
        "from this spectrum alone. That does not make the result invalid."
    ),
    "Peak": (
        "A local extreme of the significance. The local value is for that mass alone. The global "
        "value allows for all the masses scanned, and says whether it is surprising. Where "
        "the global p-value is above a half, it is given in place of a Z below zero. A robust "
        "value is the significance against the best model without the peak, which may have other "
        "structure. If that model is nearly as good, the peak is ambiguous and should not be "
        "claimed. A yield “in the whole peak” includes tails or a width that the signal lacks."
    ),
    "Joint fit": (
        "The peaks fitted together on one background, with their masses free. That fit's yields "
        "are in signals.csv."
    ),
    "Global p": (
        "The chance that the background alone gives as large an excess anywhere in the scan. It "
        "is counted in simulated spectra (toys), or extrapolated from their upcrossings when too "
        "few reach it. Its ± is the Monte Carlo error."
    ),
    "Upper limit": (
        "Signals with more events than this are excluded at this confidence by the CLs method. "
        "The expected limit is the median without a signal. An observed limit is withheld where "
        "the background may have taken up a signal, or where a fit did not converge."
    ),
    "Window": (
        "Where the signal may lie. The background's kernel is learnt from the bins outside it, the "
        "sidebands. If it is blind, its counts were not used and appear nowhere."
    ),
    "Excess in the window": (
        "“Fitted” is the part of the fitted signal inside the window. “Counted” assumes no shape: "
        "it is the observed count less the prediction from the sidebands."
    ),
    "Background in the window": "The events that the sidebands predict in the window.",
    "Expected yield error": "The error that a fit of this signal would have, from the sidebands.",
    "Expected local significance": "The median significance if the assumed signal were there.",
    "Largest per-bin Z": (
        "The fitted signal in one bin over the standard deviation of the background's count there. "
        "It depends on the binning, so do not quote it as a significance."
    ),
    "Difference of modes": (
        "The most probable count in a bin with the signal, less that without it."
    ),
    "Goodness of fit": (
        "The chance of a Poisson deviance at least as large if the model is right. A very small "
        "value means that the model misses something, and the other numbers are in doubt."
    ),
    "Background kernel": (
        "The background is a Gaussian process on the logarithm of the rate, and the kernel says "
        "how smooth it is. A “stretched” one may bend more easily in some places than in others."
    ),
    "Yield spread": (
        "How far the yield moves between kernels of plausible smoothness. It should be small "
        "beside the yield's error."
    ),
    "Valid": "Whether every check of the result passed. If not, the first warnings say why.",
}


def meanings(labels: Iterable[str], own: Mapping[str, str]) -> list[tuple[str, str]]:
    """The explanations of the rows with these labels, in their order.

    ``own`` holds the terms that only this kind of result uses.
    """
    found = {
        term: text
        for label in labels
        for term, text in {**_MEANINGS, **own}.items()
        if f"{label} ".startswith((f"{term} ", f"{term},", f"{term}s,", f"{term}s "))
    }
    return list(found.items())


def caption_in(category: str, figure: str) -> str:
    return f"Category {category}. {CAPTIONS[figure]}" if category else CAPTIONS[figure]


def spectrum_caption(
    bins: BinnedModel,
    category: str,
    *,
    has_signal: bool,
    has_components: bool,
    fluctuations: str,
    only_pulls: bool,
    merged: bool,
    band: str,
) -> str:
    bars = "68% Poisson intervals" if bins.spectrum.variances is None else "√(Σw²) errors"
    scores = has_signal and not only_pulls
    few = bins.gaussian_variances is None and bins.background.events.min() < 10
    has_error_bands = band == "background" and bins.background.modes.any()
    sentences = [
        (category, f"Category {category}."),
        (True, f"The data, with {bars}, and the fitted model."),
        (band == "counts", "The band should hold about 95% of the points."),
        (has_error_bands, "The bands are the background's own 1σ and 2σ errors."),
        (has_components, "Each component is filled in, from the background."),
        (fluctuations, f"The dotted line follows a possible fluctuation at {fluctuations}."),
        (only_pulls, "At the bottom are the pulls: the data's distance from the whole model in σ."),
        (not only_pulls, "At the bottom, bars are the data's distance from the background in σ."),
        (scores, "Dots are the pulls, its distance from the whole model."),
        (scores, "The red line there is the signal over the background's standard deviation."),
        (scores and few, "It overshoots the bars at low counts."),
        (bins.masked.any() and not bins.blinded.any(), "Masked bins were not fitted."),
        (bins.blinded.any(), "Blinded bins were not used, and show no data."),
        (
            merged,
            f"The {len(bins.total):,} bins of the fit are merged for display, "
            "though never into a bin wider than a peak under it.",
        ),
    ]
    return " ".join(text for applies, text in sentences if applies)
