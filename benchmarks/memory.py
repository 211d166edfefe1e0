"""Peak memory, on Linux."""

import re
from pathlib import Path


def peak_megabytes() -> float:
    """Of this process alone. `getrusage` would report a peak inherited from its parent."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
