"""The end of every analysis command: the summary or the JSON, the report, the exit status."""

import json
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from polon._errors import InputError
from polon.cli.terminal import NOT_VALID, command_line, remark, say
from polon.cli.values import named_files


@dataclass(frozen=True)
class Output:
    """What the user asked to get. It is made before the run, to fail before any slow work."""

    directory: str | None
    experiment: str | None
    as_json: bool
    inputs: Sequence[str | None] = ()
    """Arguments that may name files to read, which the report must not replace."""

    def __post_init__(self) -> None:
        if self.directory is not None:
            _check_directory(self.directory, [text for text in self.inputs if text])
        elif self.experiment is not None:
            raise click.UsageError("--experiment labels the figures of a report; add -o DIR.")

    def deliver(
        self,
        result: Any,
        *,
        before: Sequence[str] = (),
        after: Sequence[str] = (),
        more_keys: Mapping[str, Any] | None = None,
    ) -> None:
        """``before`` and ``after`` are paragraphs of the summary; ``more_keys`` go in the JSON."""
        from polon.report.text import as_text, warning_lines

        # A closed pipe must not cost the report, nor a failed report the numbers.
        try:
            if self.as_json:
                say(json.dumps({**result.to_dict(), **(more_keys or {})}, allow_nan=False))
            else:
                say("\n\n".join([*before, as_text(result, warnings=False), *after]))
            for line in warning_lines(result):
                remark(line)
        finally:
            self._write_report(result)
        if not result.valid:
            raise click.exceptions.Exit(NOT_VALID)

    def _write_report(self, result: Any) -> None:
        if self.directory is not None:
            from polon import write_report

            write_report(result, self.directory, command=command_line(), experiment=self.experiment)
            remark(f"Wrote the report to {self.directory}")


def _check_directory(directory: str, inputs: list[str]) -> None:
    """Try a write in the folder or its nearest parent, and leave nothing behind."""
    if not directory:
        raise InputError("The folder for the report has an empty name; use -o . for this one.")
    path = Path(directory).absolute()
    try:
        nearest = next(each for each in (path, *path.parents) if os.path.lexists(each))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder; give -o a folder for the report.")
        with tempfile.TemporaryDirectory(dir=nearest, prefix=".partial-") as trial:
            for name in set(path.relative_to(nearest).parts) - {".."}:
                Path(trial, name).mkdir(exist_ok=True)
        if nearest == path:
            _check_contents(Path(directory), inputs)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write to {directory}: {cause}. Choose another folder.") from error


def _check_contents(folder: Path, inputs: list[str]) -> None:
    """Refuse now what ``write_report`` would refuse later, and guard every input, not only data."""
    from polon.report.directory import refuse_if_in_the_way

    # Files also stand after NAME= and signed:, and between the commas of a fitted shape.
    tails = [text[mark.end() :] for text in inputs for mark in re.finditer("=|signed:", text)]
    texts = inputs + tails + [tail.partition(",")[0] for tail in tails]
    refuse_if_in_the_way(folder, [file for text in texts for file in named_files(text)])
