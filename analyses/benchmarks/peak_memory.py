"""The peak memory of this process."""

import re
import resource
from pathlib import Path


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, ru_maxrss would start from the parent's peak.
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
