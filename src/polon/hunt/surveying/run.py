"""One pass over all spectra, and then the full scans of any leaders that were only screened."""

from collections.abc import Mapping
from contextlib import closing
from itertools import islice
from typing import Any

from polon._progress import progress_bar
from polon.hunt.infer.tasks import able_to_run
from polon.hunt.infer.toys import Toys
from polon.hunt.inputs.arguments import SIGNS
from polon.hunt.surveying.collection import Collection
from polon.hunt.surveying.outcomes import Examiner
from polon.hunt.surveying.table import LEADING, Table
from polon.hunt.surveying.trials import Trials


def surveyed(
    collection: Collection, arguments: Mapping[str, Any], toys: Toys, *, screens: bool
) -> tuple[Table, Trials]:
    """Outcomes are taken in the spectra's order, so no number depends on the workers."""
    sizes, count = collection.set_sizes, len(collection.members)
    nested = sum(size > 1 for size in sizes)
    table, trials = Table(), Trials(nested, len(SIGNS[arguments["sign"]]), toys.count, toys.seed)
    examiner = Examiner(arguments, screens and count > LEADING, nested=nested > 0)
    executor = able_to_run(examiner, toys.executor)
    with progress_bar(count, "Spectra", show=toys.progress, unit="spectrum") as bar:
        with closing(examiner.outcomes(collection.jobs(), count, executor)) as outcomes:
            for size in sizes:
                responses = []
                for outcome in islice(outcomes, size):
                    table.add(outcome)
                    responses += [outcome.response] if outcome.response else []
                    bar.update()
                trials.add_nested(responses)
        passed = len(table.peaks)
        while jobs := table.leaders_to_scan():
            for outcome in Examiner(arguments, screens=False).outcomes(jobs, len(jobs), executor):
                table.add(outcome)
    # A nested leader that proves not valid has been counted with its set, and stays a trial.
    trials.spectra = passed if nested else len(table.peaks)
    return table, trials
