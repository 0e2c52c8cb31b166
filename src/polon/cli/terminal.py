"""How a command meets its terminal: encodings, messages and exit statuses."""

import codecs
import io
import os
import shlex
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NoReturn

import click

from polon._errors import PolonError, memory_advice

NOT_VALID, BAD_INPUT, INTERNAL_FAULT = 1, 2, 3
# As a shell reports death by SIGINT and SIGPIPE.
INTERRUPTED, PIPE_CLOSED = 130, 141

_COMMAND = "polon.command"
_SPELLINGS = {
    "σ": " sigma",
    "±": "+/-",
    "γ": "gamma",
    "η": "eta",
    "μ": "mu",
    "χ": "chi",
    "π": "pi",
    "Δ": "Delta",
    "²": "^2",
    "×": "x",
    "−": "-",
    "≥": ">=",
    "≤": "<=",
    "√": "sqrt",
}


def say(text: str) -> None:
    click.echo(text, file=sys.stdout)


def remark(text: str) -> None:
    click.echo(text, file=sys.stderr)


def remember_command(context: click.Context, arguments: Sequence[str]) -> None:
    context.meta[_COMMAND] = shlex.join(["polon", *map(str, arguments)])


def command_line() -> str | None:
    """The running command, as it could be typed again."""
    return click.get_current_context().meta.get(_COMMAND)


def spell_out_symbols() -> None:
    """Make the standard streams spell out what their encoding lacks, instead of failing."""
    codecs.register_error("polon.spell", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="polon.spell")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    missing = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(c) or ascii(c)[1:-1] for c in missing), error.end


@contextmanager
def clear_endings() -> Iterator[None]:
    """End each kind of failure with one message, and never with the status of an invalid fit."""
    try:
        with memory_advice():
            yield
    except (click.ClickException, click.exceptions.Exit):
        raise
    except (KeyboardInterrupt, click.Abort):
        _end("\nInterrupted.", INTERRUPTED)
    except PolonError as error:
        _end(f"Error: {error}", BAD_INPUT)
    except BrokenPipeError:
        _drop_output()
        _end("Error: the pipe was closed before all output was written.", PIPE_CLOSED)
    except OSError as error:
        _drop_output()
        subject = f"{error.filename}: " if error.filename else ""
        _end(f"Error: {subject}{error.strerror or error}.", BAD_INPUT)
    except Exception as error:
        from concurrent.futures import BrokenExecutor

        if isinstance(error, BrokenExecutor):
            _end("Error: a worker died, perhaps out of memory. Use fewer workers.", BAD_INPUT)
        advice = "Error: this is a fault in polon. Please report it with the lines above."
        _end(traceback.format_exc() + advice, INTERNAL_FAULT)


def _end(message: str, status: int) -> NoReturn:
    try:
        remark(message)
    except OSError:
        _drop_output()
    raise click.exceptions.Exit(status)


def _drop_output() -> None:
    """Python would try again at exit to write what a closed pipe or a full disk refused."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
