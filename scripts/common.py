"""What the study scripts share: one BLAS thread, a process pool, and tables written into docs/."""

import os
import platform
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import threadpoolctl

DOCS = Path(__file__).parents[1] / "docs"


def in_parallel(function, jobs):
    with ProcessPoolExecutor(initializer=threadpoolctl.threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(function, jobs))


def hardware():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of an {name}, Python {platform.python_version()}"


def peak_megabytes():
    """Of this process alone: getrusage would count its parent's peak too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(page, name, text, write):
    """Prints `text`, and with `write` puts it between the marks for `name` in a docs page."""
    print(text, flush=True)
    if write:
        path = DOCS / page
        before, rest = path.read_text().split(f"<!-- {name} -->")
        after = rest.split(f"<!-- /{name} -->")[1]
        path.write_text(f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{after}")
