"""Work that waits in its own process, so that rivals can be timed in turn, with their memory."""

import json
import os
import resource
import subprocess
import sys
import time
from typing import NamedTuple

from peak_memory import peak_megabytes

# Quick work is repeated for this many seconds in each turn.
TURN = 0.3
MARK = "timing "
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Timing(NamedTuple):
    """CPU seconds; the process's peak memory, and what of it the work added; the result."""

    seconds: float
    peak: str
    added: str
    result: str


def cpu_seconds():
    """Of all threads of this process, and of the commands that it has run."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def serve(work):
    """Take a turn for each line on stdin. Work that ran elsewhere returns None, and no memory."""
    before = peak_megabytes()
    for _ in sys.stdin:
        times = []
        while sum(times) < TURN:
            start = cpu_seconds()
            result = work()
            times.append(cpu_seconds() - start)
        peak = peak_megabytes()
        memory = [f"{each:.0f} MB" if result is not None else "" for each in (peak, peak - before)]
        print(MARK + json.dumps([min(times), *memory, result or ""]), flush=True)


class TimedProcess(subprocess.Popen):
    """Runs a script that calls ``serve``."""

    def __init__(self, command, **environment):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        super().__init__(command, env=os.environ | ONE_THREAD | environment, **pipes)

    def turn(self):
        print(file=self.stdin, flush=True)
        for line in self.stdout:
            if line.startswith(MARK):
                return Timing(*json.loads(line.removeprefix(MARK)))
        raise RuntimeError(f"{' '.join(map(str, self.args))[:200]} failed; see its message above.")
