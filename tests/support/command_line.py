"""Running ``polon`` as a user would, in this process or in a new one."""

import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from polon.cli import main


def run(line, *more, status=0):
    """Run the words of ``line``, then ``more``, which may hold spaces."""
    result = CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def document(line, *more, status=0):
    """What ``--json`` prints, which must be strict JSON and nothing else."""
    return json.loads(run(line, *more, "--json", status=status).stdout, parse_constant=pytest.fail)


def refusal(line, *more):
    """The message of a command that must end with status 2 and print nothing on stdout."""
    result = run(line, *more, status=2)
    assert result.stdout == ""
    assert "Traceback" not in result.stderr
    return " ".join(result.stderr.split())


def run_process(*arguments, environment=None, stdout=subprocess.PIPE):
    return subprocess.run(
        [sys.executable, *arguments],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env=os.environ | (environment or {}),
        timeout=120,
        check=False,
    )


def write_table(path, counts, edges):
    rows = zip(edges, edges[1:], counts, strict=False)
    text = "".join(f"{low:.17g},{high:.17g},{count:.17g}\n" for low, high, count in rows)
    path.write_text(f"low,high,count\n{text}")
