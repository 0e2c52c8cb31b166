"""What the files' origins say about their sum: its luminosity, and what to warn of."""

import re
from collections import defaultdict
from collections.abc import Mapping

from polon.events.files.manifests import FileEntry
from polon.events.opening import Contents

Files = Mapping[FileEntry, Contents]

# ATLAS's data set numbers, for the H → γγ processes that a release has from several generators.
_PROCESSES = {343981: "ggH", 346797: "ggH", 346525: "ttH", 346526: "ttH", 346601: "ttH"}


def toy_luminosity_fb(files: Files) -> float | None:
    """The luminosity that toy data stands for, if every file states its own."""
    stated = [file.origin.luminosity_fb for file in files.values()]
    return None if None in stated else sum(filter(None, stated)) or None


def remarks_on(files: Files, kind: str) -> list[str]:
    """Warnings about files that are summed as this kind."""
    if kind == "pseudo-data":
        return ["These events are simulated; they are not ATLAS data."]
    remarks = _remarks_on_kind(files, kind)
    if toys := [entry.shown for entry, file in files.items() if file.origin.toy]:
        remarks.append(
            f"{toys[0]} is from polon's toy generator. It is not ATLAS's simulation, and its "
            "yield is not the Standard Model's."
        )
    return remarks + (_processes_counted_again(files) if kind == "simulation" else [])


def _remarks_on_kind(files: Files, kind: str) -> list[str]:
    odd = [entry for entry, file in files.items() if file.kind not in (None, kind)]
    if not odd:
        return []
    which = "The files"
    if len(odd) < len(files):
        which = f"{len(odd):,} of the {len(files):,} files, such as {odd[0].shown},"
    return [f"{which} look like {files[odd[0]].kind}; they are read as {kind}, as listed."]


def _processes_counted_again(files: Files) -> list[str]:
    """Each sample is weighted to its process's whole cross section, so two count it twice.

    The files of one sample share its number and its sum of weights.
    """
    samples: dict[str, dict[object, str]] = defaultdict(dict)
    for entry, file in files.items():
        # A skim may keep ATLAS's name for the file, and drop the branch with the number.
        named = re.search(r"(?<![a-z])mc_(\d{6})\.", entry.name)
        channel = int(named[1]) if named else file.origin.channel
        if channel is not None and file.entries:
            sample = channel, entry.sum_of_weights or file.origin.sum_of_weights
            samples[_PROCESSES.get(channel, f"data set {channel}")].setdefault(sample, entry.shown)
    return [
        f"{' and '.join(found.values())} are separate samples of one process, {process}. Each is "
        "weighted to its whole cross section, so together they count it "
        f"{'twice' if len(found) == 2 else f'{len(found)} times'}. Keep one of them."
        for process, found in samples.items()
        if len(found) > 1
    ]
