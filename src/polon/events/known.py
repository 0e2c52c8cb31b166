"""Comparing a run with the counts that its data set is known to give."""

import numpy as np

from polon.events.counts import Counts, Recipe
from polon.events.files.manifests import KnownCounts
from polon.events.result import KnownCount


def compare(
    known: KnownCounts, recipe: Recipe, counts: Counts
) -> tuple[list[KnownCount], list[str]]:
    """The counts that this run can be held to, and warnings about them."""
    selection = recipe.selection
    rows = dict(zip(("all", *selection.cuts), counts.cutflow[0], strict=True))
    pairs, warnings = [], []
    if "all" in known.cutflow:
        pairs.append(("all", known.cutflow["all"], rows["all"]))
    after_cuts = {name: events for name, events in known.cutflow.items() if name != "all"}
    if selection._describe()["modified"]:
        if after_cuts or known.mass_range or known.categories:
            warnings.append("The selection is modified, so counts after cuts are not compared.")
    else:
        for name, events in after_cuts.items():
            if name in rows:
                pairs.append((name, events, rows[name]))
            else:
                warnings.append(f"The manifest has a count for {name!r}, which is not a cut here.")
        if recipe.has_built_in_categories:
            for name, bins in zip(recipe.categories, counts.bins[0], strict=False):
                if name in known.categories:
                    pairs.append((name, known.categories[name], bins.sum()))
        if known.mass_range:
            low, high = known.mass_range["low"], known.mass_range["high"]
            edges, _ = np.isclose(recipe.edges[:, None], [low, high], rtol=1e-14, atol=0).nonzero()
            name = f"{low:g}-{high:g} GeV"
            if len(edges) == 2:
                found = counts.bins[0, :, edges[0] + 1 : edges[1] + 1].sum()
                pairs.append((name, int(known.mass_range["events"]), found))
            else:
                warnings.append(f"The known count in {name} is not compared: those are not edges.")

    compared = [KnownCount(name, n, int(found), int(found) == n) for name, n, found in pairs]
    if differing := [count for count in compared if not count.agrees]:
        details = "; ".join(f"{c.name}: {c.found:,}, not {c.expected:,}" for c in differing)
        warnings.append(f"Counts differ from the known ones ({details}). {known.source}".strip())
    return compared, warnings
