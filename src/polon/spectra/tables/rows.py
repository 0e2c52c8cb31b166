"""The bin edges that a table's rows give, in ascending order, with bins for any gaps."""

import numpy as np

from polon._arrays import Floats, Indices
from polon._errors import InputError
from polon.spectra.edges import checked_edges, slack
from polon.spectra.limits import MAX_BINS
from polon.spectra.messages import MISSING, stating
from polon.spectra.tables.table import Table

Bins = tuple[Floats, Indices, dict[int, str]]  # the edges, each bin's row, why a bin has no row
NO_ROW = -1  # stands for the bin that fills a gap


def edges_from_limits(table: Table, lows: Floats, highs: Floats) -> Bins:
    """Bins from both of their edges."""
    if (lows >= highs).any():
        row = int(np.argmax(lows >= highs))
        raise InputError(
            f"{table.place(row).capitalize()}: the lower edge {lows[row]:.10g} is not below the "
            f"upper edge {highs[row]:.10g}. Correct the row."
        )
    rows = np.argsort(lows, kind="stable")
    lows, highs = lows[rows], highs[rows]
    with np.errstate(invalid="ignore", over="ignore"):
        step = lows[1:] - highs[:-1]
        margin = slack(np.append(lows, highs[-1]))[1:-1]

    def neighbours(index: int) -> str:
        return (
            f"{table.place(rows[index + 1]).capitalize()}: the bin starts at "
            f"{lows[index + 1]:.10g}, but the one on {table.place(rows[index])} ends at "
            f"{highs[index]:.10g}"
        )

    if (step < -margin).any():
        raise InputError(
            f"{neighbours(int(np.argmax(step < -margin)))}, so they overlap. Give each bin once, "
            "and one spectrum in a table."
        )
    gaps = np.flatnonzero(step > margin)
    # A gap is filled with bins like those on both sides, or else with one bin.
    widths = highs - lows
    with np.errstate(all="ignore"):
        parts = step[gaps] / widths[gaps]
        fits = np.isclose(widths[gaps], widths[gaps + 1], rtol=0.01, atol=0)
        fits &= (np.abs(parts - np.rint(parts)) < 0.05) & (parts > 0.5)
    numbers = np.rint(np.where(fits & (parts[fits].sum() < MAX_BINS), parts, 1)).astype(np.intp)
    after = np.repeat(gaps, numbers)
    starts = [
        np.linspace(highs[gap], lows[gap + 1], number, endpoint=False)
        for gap, number in zip(gaps, numbers, strict=True)
    ]
    edges = np.insert(np.append(lows, highs[-1]), after + 1, np.concatenate([[], *starts]))
    reasons = {
        gap: f"{neighbours(gap)}, so there is a gap of missing bins." for gap in gaps.tolist()
    }
    missing = {gap + 1 + earlier: reasons[gap] for earlier, gap in enumerate(after.tolist())}
    return checked_edges(edges, open_ended=True), np.insert(rows, after + 1, NO_ROW), missing


def edges_from_grid(table: Table, column: int, offset: float, *, with_gaps: bool) -> Bins:
    """Equal bins from one position each, ``offset`` of a width above the lower edge."""
    positions = table.complete_values(column)
    rows = np.argsort(positions, kind="stable")
    positions = positions[rows]
    if positions.size < 2:
        raise InputError("One position gives no bin width; give the columns low,high,count.")
    if abs(positions[far := int(np.argmax(np.abs(positions)))]) > 1e150:
        raise InputError(
            f"{table.place(rows[far]).capitalize()}: a bin cannot lie at {positions[far]:g}. "
            "Correct it, or remove the row."
        )
    steps = np.diff(positions)
    places = np.arange(positions.size)
    if with_gaps and steps.all():
        single = np.median(steps[steps < 1.5 * steps.min()])
        multiples = np.rint(steps / single)
        if multiples.sum() < MAX_BINS:
            places = np.append(0, np.cumsum(multiples)).astype(np.intp)
    grid, width = np.linspace(positions[0], positions[-1], places[-1] + 1, retstep=True)
    # Positions are often rounded to a few digits.
    if not steps.all() or np.abs(positions - grid[places]).max() > 0.05 * width:
        usual = np.median(steps)
        at = int(np.argmin(steps) if not steps.all() else np.argmax(np.abs(steps - usual)))
        cause = (
            "so the bins overlap. Give each bin once"
            if steps[at] == 0
            else f"where the usual step is {usual:.8g}: there is a gap, or the bins are uneven. "
            f"For uneven bins, give the columns low,high,count. Are bins missing? {MISSING}"
        )
        raise InputError(
            f"{table.place(rows[at + 1]).capitalize()}: {table.title(column)} goes from "
            f"{positions[at]:.10g} ({table.place(rows[at])}) to {positions[at + 1]:.10g}, {cause}. "
            f"If another column is the axis, name it, as in {stating('centre')}."
        )
    ends = positions[0] - offset * width, positions[-1] + (1 - offset) * width
    # Undo the rounding of this arithmetic, so that centres give the edges that were meant.
    digits = 13 - int(np.log10(np.abs(ends).max()))
    start, stop = (round(float(end), digits) for end in ends)
    by_place = np.full(grid.size, NO_ROW)
    by_place[places] = rows
    missing = dict.fromkeys(np.flatnonzero(by_place == NO_ROW).tolist(), "A bin has no row.")
    return checked_edges(np.linspace(start, stop, grid.size + 1)), by_place, missing
