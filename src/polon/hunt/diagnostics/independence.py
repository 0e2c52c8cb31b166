"""Whether the categories of a fit count the same events twice."""

from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.inputs.data import Data
from polon.spectra.independence import find_overlaps
from polon.spectra.messages import quoted

_MOST_NAMED = 5


def check_independence(diagnostics: Diagnostics, data: Data) -> None:
    """Fail if categories share events. Masked and blinded bins are not looked at."""
    if data.simulated:
        return  # toys are drawn for each category on its own
    seen = [~(masked | blinded) for masked, blinded in zip(data.masked, data.blinded, strict=True)]
    if not (overlaps := find_overlaps(data.spectra, seen)):
        return
    pairs = [
        f"{quoted(each.first)} and "
        f"{'the sum of the others' if each.second is None else quoted(each.second)} "
        f"(correlation {each.correlation:.2f})"
        for each in overlaps[:_MOST_NAMED]
    ]
    if len(overlaps) > _MOST_NAMED:
        pairs.append(f"{len(overlaps) - _MOST_NAMED:,} more pairs")
    diagnostics.fail(
        "shared_events",
        f"Categories share events, for they fluctuate together: {'; '.join(pairs)}. The fit counts "
        "those events twice, which inflates the significance. Pick one variation or one cut, as in "
        f"h[{{axis: {overlaps[0].first!r}}}] or file.root:h/LABEL. Or make the categories "
        "exclusive, by subtracting each subset from the sample that holds it. polon.survey scans "
        "overlapping spectra one by one.",
    )
