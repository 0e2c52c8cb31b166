"""The page's explanations: what each figure shows and what each number means."""

from collections.abc import Iterable

from polon.hunt.results import BinnedModel

CAPTIONS = {
    "zoom": "The spectrum near the signal.",
    "peak": "One peak of the joint fit. The red line includes the other peaks.",
    "profile": (
        "The likelihood profile of the yield, with the background and all other free parameters "
        "refitted at each dot. It crosses 1 at the ends of the MINOS interval."
    ),
    "p_values": (
        "The local p-value at each mass: the chance that the background alone gives as large an "
        "excess there. It makes no allowance for the other masses; the global significance does."
    ),
    "limits": (
        "95% CLs upper limits on the number of signal events. Without a signal, the observed "
        "limit falls in the green band 68% of the time, and within the yellow one 95%."
    ),
    "spurious_signal": (
        "The yield fitted to smooth backgrounds that hold no signal, in units of its error. "
        "The sideband p says how well each describes the data."
    ),
    "injection": "The yield fitted to a smooth background plus a known signal, and its bias.",
    "pulls": (
        "Pulls of the yield in simulated spectra. If the fit is unbiased and its errors are "
        "right, they follow the unit Gaussian."
    ),
}

# By the start of a row's label.
_MEANINGS = {
    "Signal events": (
        "The fitted number of events in the whole signal shape. The ± error is HESSE's, and a pair "
        "of errors is MINOS's. Both include the uncertainty of the background, unless it was "
        "frozen or pinned. Neither includes that of the detector or the luminosity."
    ),
    "Mass": "The position of the fitted peak, in the unit of the axis.",
    "Width": "The shape's width parameter: for a Gaussian, its standard deviation, not its FWHM.",
    "Amplitude": "The height of the signal at its mass, in events per bin.",
    "Signal strength": "The fitted yield over the number of events in the template.",
    "Local significance": (
        "√(2 Δ log evidence) between the fits with and without the signal, negative for a deficit. "
        "It is for this mass and width alone. If they were not chosen in advance, it overstates "
        "the evidence, and a scan gives the global significance."
    ),
    "Peak": (
        "A local maximum of the significance. The local value is for that mass alone. The global "
        "value allows for all the masses scanned, and says whether the excess is surprising."
    ),
    "Joint fit": "The peaks fitted together on one background, with their own errors.",
    "Global p": (
        "The chance that the background alone gives as large an excess anywhere in the scan. It "
        "is counted in simulated spectra (toys), or extrapolated from their upcrossings when too "
        "few reach it. Its ± is the Monte Carlo error."
    ),
    "Upper limit": (
        "Signals with more events than this are excluded at 95% confidence by the CLs method. The "
        "expected limit is the median without a signal."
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
    "Expected local significance": "The median significance if that signal were there.",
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
    "Spurious signal": "The largest yield fitted to a truth with no signal, over its error.",
    "Truths": (
        "The smooth backgrounds that the fit is tested on. The value is the sideband p-value of "
        "the one that describes the data best."
    ),
    "Linearity": "The rise in the fitted yield over the yield injected, at its furthest from 1.",
    "Convergence": "The fraction of toys whose fit failed.",
    "Pull": (
        "The distance of a toy's fitted yield from the injected one, in σ, by the likelihood "
        "ratio. Its mean should be 0 and its width 1."
    ),
    "Coverage": "How often the interval of a toy holds the yield that was injected.",
    "Toys": "The simulated spectra: their number, their signal and the random seed.",
    "Background of the toys": "The truth under the toys and the injected signals.",
    "Background kernel": (
        "The background is a Gaussian process on the logarithm of the rate, and the kernel says "
        "how smooth it is. Percentages are the kernels' weights, from the sidebands' evidence."
    ),
    "Yield spread": (
        "How far the yield moves between the plausible kernels, each used alone. It should be "
        "small beside the yield's error."
    ),
    "Valid": "Whether every check of the result passed. If not, the first warnings say why.",
}


def meanings(labels: Iterable[str]) -> list[tuple[str, str]]:
    """The explanations of the rows with these labels, in their order."""
    found = {
        term: text
        for label in labels
        for term, text in _MEANINGS.items()
        if f"{label} ".startswith((f"{term} ", f"{term},", f"{term}s,", f"{term}s "))
    }
    return list(found.items())


def spectrum_caption(bins: BinnedModel, category: str, *, has_signal: bool, merged: bool) -> str:
    bars = "68% Poisson intervals" if bins.spectrum.variances is None else "√(Σw²) errors"
    sentences = [
        (category, f"Category {category}."),
        (True, f"The data, with {bars}, and the fitted model."),
        (True, "The band should hold about 95% of the points."),
        (True, "At the bottom, grey bars are the data's distance from the background in σ."),
        (has_signal, "The red line there is the signal over the background's standard deviation."),
        (has_signal and bins.background.events.min() < 10, "It overshoots the bars at low counts."),
        (bins.masked.any() and not bins.blinded.any(), "Masked bins were not fitted."),
        (bins.blinded.any(), "Blinded bins were not used, and show no data."),
        (merged, f"The {len(bins.total):,} bins of the fit are merged for display."),
    ]
    return " ".join(text for applies, text in sentences if applies)
