"""The options that write a result's likelihood for pyhf, ROOT and Combine."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from polon._errors import InputError
from polon._output import atomic_path, refuse_to_overwrite
from polon.cli.terminal import remark
from polon.cli.values import as_masses

_FORMATS = ("pyhf", "hs3", "datacard")
_SETTINGS = ("poi", "export_name", "export_masses")

LIKELIHOOD_OPTIONS = (
    click.option("--pyhf", metavar="FILE", help="Write the likelihood as a pyhf workspace."),
    click.option("--hs3", metavar="FILE", help="Write it as HS3 JSON, which ROOT reads."),
    click.option(
        "--datacard", metavar="DIR", help="Write it as a Combine datacard in this folder."
    ),
    click.option(
        "--poi",
        type=click.Choice(["cross_section", "signal_strength", "events"]),
        help="What their parameter of interest stands for. Results combine only in the first "
        "two.  [default: the signal over the fitted one]",
    ),
    click.option(
        "--export-name",
        metavar="NAME",
        help="A prefix for their channels, to tell them from another result's.",
    ),
)
export_masses_option = click.option(
    "--export-masses",
    metavar="LIST",
    help="The masses whose likelihood is written, as for --masses. With several masses or widths, "
    "each file's name gets its own.",
)


@dataclass(frozen=True)
class Likelihoods:
    """The files that were asked for. ``masses`` are a scan's."""

    pyhf: str | None = None
    hs3: str | None = None
    datacard: str | None = None
    poi: str | None = None
    name: str | None = None
    masses: list[float] | None = None

    @classmethod
    def take(cls, options: dict[str, Any]) -> "Likelihoods":
        """Make one from a command's options, and remove those that it has used."""
        is_scan = "export_masses" in options
        pyhf, hs3, datacard = files = [options.pop(each, None) for each in _FORMATS]
        poi, name, masses = (options.pop(each, None) for each in _SETTINGS)
        if "" in [*files, name]:
            raise click.UsageError("--pyhf, --hs3, --datacard and --export-name need a name.")
        if not any(files):
            if poi or name or masses:
                raise click.UsageError(
                    "--poi, --export-name and --export-masses would have no effect without --pyhf, "
                    "--hs3 or --datacard."
                )
            return cls()
        if is_scan and not masses:
            raise click.UsageError("Say with --export-masses which of the scan's masses to write.")
        is_alone = options.get("background_only") or options.get("blind")
        if is_alone and not is_scan and not options.get("mass"):
            raise click.UsageError("An exported likelihood needs the signal's --mass and --width.")
        # Only `polon higgs` can know the luminosity without being told.
        if poi == "cross_section" and not options.get("luminosity") and "dataset" not in options:
            raise click.UsageError("--poi cross_section needs --luminosity.")
        return cls(pyhf, hs3, datacard, poi, name, as_masses(masses, "--export-masses"))

    def check(
        self,
        inputs: list[str],
        report: str | None,
        submission: str | None,
        check_folder: Callable[[str, str, Callable[[Path, list[str]], object], list[str]], None],
    ) -> None:
        """Fail now, before a long run, if a file cannot be written or would clash."""
        for option, file in (("--pyhf", self.pyhf), ("--hs3", self.hs3)):
            if file is None:
                continue
            path = Path(os.path.realpath(file))
            check_folder(str(path.parent), option, lambda *_: None, inputs)
            refuse_to_overwrite(path, inputs)
            if path.is_dir():
                raise InputError(f"{file} is a folder; give {option} the name of a file.")
            if _is_same(path.parent, report) and path.name in ("result.json", "workspace.json"):
                raise InputError(f"The report has a {path.name} of its own; give {option} another.")
        if _is_same(self.pyhf, self.hs3):
            raise InputError("Give --pyhf and --hs3 different files.")
        if self.datacard:
            check_folder(self.datacard, "--datacard", self._check_cards, inputs)
        for target in filter(None, [self.pyhf, self.hs3, self.datacard] if submission else []):
            if Path(os.path.realpath(target)).is_relative_to(os.path.realpath(submission or "")):
                raise InputError(f"A HEPData submission needs a folder to itself; move {target}.")

    def _check_cards(self, folder: Path, inputs: list[str]) -> None:
        from polon.exports.datacard import datacard_path, refuse_if_in_the_way

        masses: Sequence[float | None] = self.masses or [None]
        for mass in masses:
            refuse_if_in_the_way(datacard_path(folder, mass, None), inputs)

    def write(self, result: Any, inputs: list[str]) -> None:
        if not (self.pyhf or self.hs3 or self.datacard):
            return
        from polon import write_datacard
        from polon.exports.datacard import place_suffix

        places = list(self._places(result))
        for place in places:
            arguments = {"poi": self.poi, "name": self.name, **place}
            suffix = place_suffix(**place) if len(places) > 1 else ""
            for file, export in ((self.pyhf, result.to_pyhf), (self.hs3, result.to_hs3)):
                if file:
                    text, path = json.dumps(export(**arguments), allow_nan=False), Path(file)
                    path = path.with_stem(path.stem + suffix)
                    with atomic_path(path, inputs=inputs) as scratch:
                        scratch.write_text(f"{text}\n", encoding="utf-8")
                    remark(f"Wrote {path}")
            if self.datacard:
                remark(f"Wrote {write_datacard(result, self.datacard, **arguments)}")

    def _places(self, result: Any) -> Iterator[dict[str, Any]]:
        if self.masses is None:
            yield {}
            return
        from polon.exports.chosen import widths_at

        for mass in self.masses:
            yield from ({"mass": mass, "width": width} for width in widths_at(result, mass))


def _is_same(first: str | Path | None, second: str | None) -> bool:
    if first is None or second is None:
        return False
    return os.path.realpath(first) == os.path.realpath(second)
