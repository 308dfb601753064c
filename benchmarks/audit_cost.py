"""The memory of a whole default audit, and how its time grows with the rows.

Each figure comes from a process of its own. Peaks are read from /proc, so it needs Linux.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import portfolio, print_table

MOST_MEGABYTES, MOST_TIME_RATIO = 500, 13
REPEATS = 2

REPORT_PEAK = """
import atexit, sys
atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
"""
AUDIT = """
import time
import pandas as pd
from calib_core import Sample
from calib_monitor.config import AuditConfig, Model
from calib_monitor.detectors.audit.battery import run_audit

rows = pd.read_csv(sys.argv[1], usecols=["prediction", "outcome", "exposure"])
sample = Sample("poisson", rows.prediction, rows.outcome, exposure=rows.exposure)
model = Model(family="poisson")
# Loading the compiled kernels is a fixed cost, which would flatter the ratio.
run_audit(sample.take(slice(2000)), model, AuditConfig(splits=2))
start = time.perf_counter()
run_audit(sample, model, AuditConfig())
print("seconds:", time.perf_counter() - start, file=sys.stderr)
"""
CHECK = """
import time
start = time.perf_counter()
atexit.register(lambda: print("seconds:", time.perf_counter() - start, file=sys.stderr))
from calib_app.cli import main
sys.argv[1:] = ["check", sys.argv[1], "--family", "poisson", "--exposure", "exposure"]
main()
"""


def measure(program, path=""):
    """Seconds, and peak megabytes."""
    command = [sys.executable, "-c", REPORT_PEAK + program, str(path)]
    run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode not in (0, 3):
        raise SystemExit(run.stderr)
    seconds = re.search(r"seconds: (\S+)", run.stderr)
    peak = int(re.search(r"VmHWM:\s*(\d+)", run.stderr)[1]) * 1024 / 1e6
    return float(seconds[1]) if seconds else 0, peak


def row(title, program, tenth, whole, interpreter):
    small, large = ([measure(program, path) for _ in range(REPEATS)] for path in (tenth, whole))
    short, long = min(small)[0], min(large)[0]
    peak = max(megabytes for _, megabytes in large) - interpreter
    return title, f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}", f"{peak:.0f}"


def main():
    frame = portfolio("fremtpl2_frequency")
    _, interpreter = measure("")
    print(
        f"fremtpl2_frequency, {len(frame):,} rows; a bare interpreter takes {interpreter:.0f} MB\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        tenth, whole = Path(folder, "tenth.csv.gz"), Path(folder, "whole.csv.gz")
        frame.sample(frac=0.1, random_state=0).to_csv(tenth, index=False)
        frame.to_csv(whole, index=False)
        frame.tail(500).to_csv(few := Path(folder, "few.csv"), index=False)
        measure(CHECK, few)  # Compiles the kernels, if no run has yet.
        libraries = measure(CHECK, few)[1] - interpreter
        jobs = {"The audit": AUDIT, "`calibwatch check`, from start to end": CHECK}
        print_table(
            [
                "Job",
                "A tenth, s",
                "All rows, s",
                f"Ratio (at most {MOST_TIME_RATIO})",
                f"Peak above the interpreter, MB (at most {MOST_MEGABYTES})",
            ],
            (row(title, program, tenth, whole, interpreter) for title, program in jobs.items()),
        )
    print(f"`calibwatch check` of 500 rows, which is its libraries alone: {libraries:.0f} MB")


if __name__ == "__main__":
    main()
