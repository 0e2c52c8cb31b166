"""The end of every analysis command: the summary or the JSON, the report, the exit status."""

import json
import os
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import click

from polon._errors import InputError
from polon._progress import elapsed_time
from polon.cli import idle
from polon.cli.likelihoods import Likelihoods
from polon.cli.options import given
from polon.cli.terminal import NOT_VALID, command_line, remark, say
from polon.cli.values import named_files


@dataclass(frozen=True)
class Output:
    """What the user asked to get. It is made before the run, to fail before any slow work."""

    output: str | None
    experiment: str | None
    as_json: bool
    com: float | None = None
    lumi: float | None = None
    hepdata: str | None = None
    cross_section_unit: str | None = None
    likelihoods: Likelihoods = field(default_factory=Likelihoods)
    inputs: list[str] = field(default_factory=list)

    @classmethod
    def take(cls, options: dict[str, Any], inputs: Sequence[str]) -> "Output":
        """Make one from a command's options, and remove those that it has used.

        ``inputs`` are the arguments that may name files to read, which no output may replace.
        """
        if not options["output"]:
            idle.refuse(
                options, "experiment", "com", "lumi", why="without a report's figures; add -o DIR"
            )
        if not (options.get("hepdata") and options.get("luminosity")):
            idle.refuse(options, "cross_section_unit", why="without --hepdata and --luminosity")
        own = {f.name: options.pop(f.name) for f in fields(cls) if f.name in options}
        asked = cls(**own, likelihoods=Likelihoods.take(options), inputs=_files_in(inputs))
        asked._check_folders(asked.inputs)
        asked.likelihoods.check(asked.inputs, asked.output, asked.hepdata, _check_folder)
        return asked

    def deliver(
        self,
        result: Any,
        *,
        after: Sequence[str] = (),
        more_keys: Mapping[str, Any] | None = None,
    ) -> None:
        """Write and print all that was asked for.

        ``after`` holds paragraphs that follow the summary, and ``more_keys`` go into the JSON.
        """
        from polon.report.documents import to_document
        from polon.report.text import as_text, warning_lines

        # A closed pipe must not cost the files, nor a failed file the numbers or the other files.
        with ExitStack() as afterwards:
            afterwards.callback(self.likelihoods.write, result, self.inputs)
            afterwards.callback(self._write_hepdata, result)
            afterwards.callback(self._write_report, result)
            if self.as_json:
                say(json.dumps({**to_document(result), **(more_keys or {})}, allow_nan=False))
            else:
                say("\n\n".join([as_text(result, warnings=False), *after]))
            for line in warning_lines(result):
                remark(line)
        if not all(each.valid for each in (result if isinstance(result, tuple) else [result])):
            raise click.exceptions.Exit(NOT_VALID)

    def _check_folders(self, inputs: list[str]) -> None:
        if self.output:
            from polon.report.directory import refuse_if_in_the_way

            _check_folder(self.output, "-o", refuse_if_in_the_way, inputs)
        if self.hepdata:
            from polon.exports.hepdata import replaceable_files

            _check_folder(self.hepdata, "--hepdata", replaceable_files, inputs)
            report, submission = (os.path.realpath(d or "") for d in (self.output, self.hepdata))
            if self.output and Path(report).is_relative_to(submission):
                raise InputError("A HEPData submission needs a folder to itself; give -o another.")

    def _write_report(self, result: Any) -> None:
        if self.output:
            from polon import write_report

            labels = given(experiment=self.experiment, com=self.com, lumi=self.lumi)
            with elapsed_time("Writing the report"):
                write_report(result, self.output, command=command_line(), **labels)
            remark(f"Wrote the report to {self.output}")

    def _write_hepdata(self, result: Any) -> None:
        if self.hepdata:
            from polon import write_hepdata

            write_hepdata(result, self.hepdata, **given(cross_section_unit=self.cross_section_unit))
            remark(f"Wrote the HEPData submission to {self.hepdata}")


def _check_folder(
    directory: str,
    option: str,
    check_contents: Callable[[Path, list[str]], object],
    inputs: list[str],
) -> None:
    """Try a write in the folder or its nearest parent, and leave nothing behind."""
    path = Path(directory).absolute()
    try:
        nearest = next(each for each in (path, *path.parents) if os.path.lexists(each))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder; give {option} a folder.")
        with tempfile.TemporaryDirectory(dir=nearest, prefix=".partial-") as trial:
            for name in set(path.relative_to(nearest).parts) - {".."}:
                Path(trial, name).mkdir(exist_ok=True)
        if nearest == path:
            check_contents(Path(directory), inputs)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write to {directory}: {cause}. Choose another folder.") from error


def _files_in(texts: Sequence[str]) -> list[str]:
    # Files also stand after NAME=, signed: and variations:, and between the commas of settings.
    tails = [
        text[mark.end() :] for text in texts for mark in re.finditer("=|signed:|variations:", text)
    ]
    candidates = [*texts, *tails, *(tail.partition(",")[0] for tail in tails)]
    return [file for text in candidates for file in named_files(text)]
