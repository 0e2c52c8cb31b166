"""Comparing a run with the counts that its data set is known to give."""

import math

import numpy as np

from polon.events.categories import CATEGORIES, OTHER_CATEGORY
from polon.events.counts import Counts
from polon.events.files.manifests import KnownCounts, Manifest
from polon.events.files.releases import RELEASES
from polon.events.request import Recipe
from polon.events.result import KnownCount, KnownYield

# Known yields are given to three or four digits, and were summed in single precision.
_YIELD_TOLERANCE = 0.002


def compare(
    known: KnownCounts, recipe: Recipe, counts: Counts
) -> tuple[list[KnownCount], list[str]]:
    """The counts that this run can be held to, and warnings about them.

    A known count may come from either order of photons, so it must equal that of one of them.
    """
    selection, compared, warnings = recipe.selection, [], []

    def hold_to(name: str, expected: float, found: float, shift: float = 0) -> None:
        agrees, other = expected in (found, found + shift), int(found + shift) if shift else None
        compared.append(KnownCount(name, int(expected), int(found), agrees, other))

    if "all" in known.cutflow:
        hold_to("all", known.cutflow["all"], counts.cutflow[0, 0])
    if selection._describe()["modified"]:
        if known.has_any_after_cuts:
            warnings.append("The selection is modified, so counts after cuts are not compared.")
    else:
        for name, events in known.cutflow.items():
            if name in selection.cuts:
                row = selection.cuts.index(name) + 1
                hold_to(name, events, counts.cutflow[0, row], counts.cutflow_shift[row])
            elif name != "all":
                warnings.append(f"The manifest has a count for {name!r}, which is not a cut here.")
        if recipe.has_built_in_categories:
            for name, bins in zip(recipe.categories, counts.bins[0], strict=False):
                if name in known.categories:
                    hold_to(name, known.categories[name], bins.sum())
        if known.mass_range:
            low, high = known.mass_range["low"], known.mass_range["high"]
            edges, _ = np.isclose(recipe.edges[:, None], [low, high], rtol=1e-14, atol=0).nonzero()
            name = f"{low:g}-{high:g} GeV"
            if len(edges) == 2:
                inside = slice(edges[0] + 1, edges[1] + 1)
                found, shift = counts.bins[0, :, inside].sum(), counts.bins_shift[inside].sum()
                hold_to(name, known.mass_range["events"], found, shift)
            else:
                warnings.append(f"The known count in {name} is not compared: those are not edges.")

    if differing := [count for count in compared if not count.agrees]:
        details = "; ".join(f"{c.name}: {c.found:,}, not {c.expected:,}" for c in differing)
        warnings.append(f"Counts differ from the known ones ({details}). {known.source}".strip())
    return compared, warnings


def compare_yields(
    manifest: Manifest, recipe: Recipe, counts: Counts
) -> tuple[list[KnownYield], list[str]]:
    """The sums of weights that this run can be held to, and warnings about them."""
    known, release = manifest.known_counts, recipe.selection.name
    if not known.yields or recipe.selection._describe()["modified"]:
        return [], []
    if recipe.luminosity_fb is None:
        return [], ["The known yields are not compared: these events have no weights."]
    found = dict(zip(("all", *recipe.selection.cuts), counts.cutflow[1].tolist(), strict=True))
    categories = [*CATEGORIES[release], OTHER_CATEGORY]
    if recipe.categories == CATEGORIES[release]:
        found |= dict(zip(categories, counts.bins[1].sum(axis=1).tolist(), strict=True))
    scale = recipe.luminosity_fb / (manifest.luminosity_fb or RELEASES[release].luminosity_fb)

    compared, warnings = [], []
    for name, stated in known.yields.items():
        if name in found:
            agrees = math.isclose(found[name], scale * stated, rel_tol=_YIELD_TOLERANCE)
            compared.append(KnownYield(name, scale * stated, found[name], agrees))
        elif name not in categories:
            warnings.append(f"The manifest has a yield for {name!r}, which is no cut or category.")
    if differing := [each for each in compared if not each.agrees]:
        details = "; ".join(f"{y.name}: {y.found:,.5g}, not {y.expected:,.5g}" for y in differing)
        warnings.append(f"Yields differ from the known ones ({details}). {known.source}".strip())
    return compared, warnings
