"""`python -m benchmarks [NAME...]` runs each benchmark in a process of its own."""

import os
import platform
import subprocess
import sys

DEFAULT = (
    *("file_to_result", "job", "search", "ties", "peers", "large"),
    *("long_case", "memory", "bpmn", "report", "reading", "models", "rules", "delta"),
)

print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in sys.argv[1:] or DEFAULT:
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
