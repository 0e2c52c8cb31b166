"""Everything that a reader of one fitted peak should be warned of."""

from math import inf

from polon.hunt.findings import (
    Findings,
    about_background,
    about_minimum,
    about_signal,
    is_poor,
    misfit,
)
from polon.hunt.results import CategoryFit
from polon.hunt.shapes import Gaussian, GaussianAtCentres
from polon.hunt.signal_model import Peak
from polon.hunt.two_stage import Method, TwoStageFit

_OPPOSED_SHARE = 0.25
_SAMPLING_ERROR = 0.02


def about_fit(
    fit: TwoStageFit,
    peak: Peak,
    categories: dict[str, CategoryFit],
    method: Method,
    *,
    local_z: float,
    minos: bool,
) -> Findings:
    found = about_minimum(fit.minimum, minos=minos)
    for i, (name, category) in enumerate(categories.items()):
        found.include(_about_category(fit, peak, i, category), name)
    if len(peak.yield_indices) > 1:
        found.include(_about_signs(categories, local_z))
    if not fit.settled:
        (found.notes if method.paper else found.problems).append(
            "The signal's tails reach into the sidebands and distort the background. "
            "Widen the window."
        )
    elif fit.leaked:
        found.notes.append(
            "The signal's tails reach into the sidebands, so the background was refitted with "
            "them taken out. A wider window avoids this."
        )
    if method.weak_signal:
        found.notes.append(
            "The weak-signal approximation freezes the background, so it overstates Z and "
            "understates the errors."
        )
    if peak.mass_slot.index is not None and abs(local_z) < 3:
        found.notes.append(
            "Below Z = 3 a free mass may be following a fluctuation, and its error means little."
        )
    return found


def _about_signs(categories: dict[str, CategoryFit], local_z: float) -> Findings:
    """With free yields a deficit adds to Z just as an excess does."""
    pulls = {name: c.n_signal.value / (c.n_signal.error or inf) for name, c in categories.items()}
    opposed = {name: pull**2 for name, pull in pulls.items() if pull * local_z < 0}
    found, q = Findings(), sum(opposed.values())
    if abs(local_z) > 2 and q > _OPPOSED_SHARE * sum(pull**2 for pull in pulls.values()):
        found.problems.append(
            f"Much of Z comes from a yield of the opposite sign, in {' and '.join(opposed)}. Tie "
            "the yields with fractions, or fit the categories apart."
        )
    return found


def _about_category(fit: TwoStageFit, peak: Peak, i: int, category: CategoryFit) -> Findings:
    background, channel, values = fit.backgrounds[i], fit.channels[i], fit.minimum.values
    found = about_background(background)
    if is_poor(category.goodness_of_fit) and not is_poor(background.goodness_of_fit):
        found.problems.append(
            misfit(
                "Signal plus background does not describe the data",
                category.goodness_of_fit,
                "Check the signal's shape, and look for a second peak.",
            )
        )
    spectrum = background.counts.spectrum
    sidebands = spectrum.centres[background.sidebands]
    if background.process is not None and not sidebands[0] < peak.mass(values) < sidebands[-1]:
        found.notes.append(
            "There is a sideband on one side only, so the background is extrapolated."
        )
    fractions = peak.parts[i].fractions(values, peak.mass(values))
    found.include(about_signal(background, channel, fractions))
    if isinstance(peak.parts[i].shape, GaussianAtCentres):
        mass = peak.mass(values)
        integral = Gaussian().fractions(spectrum.edges, mass, peak.parts[i].width(values, mass))
        if abs(fractions.sum() - integral.sum()) > _SAMPLING_ERROR:
            found.problems.append(
                "The peak is too narrow for the paper convention, which samples it at bin centres "
                "and so miscounts it. Use the default convention."
            )
    spread, error = category.background.yield_spread, category.n_signal.error
    if spread and error and spread > error:
        found.notes.append(
            f"Plausible kernels differ by {spread:.3g} signal events, more than the yield's error."
        )
    return found
