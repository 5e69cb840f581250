"""`make fuzz`."""

import argparse
import hashlib
import logging
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.fuzz.corpus import TARGETS

ROOT = Path(__file__).parents[2]
ROW = "{:14} {:>9} {:>9} {:>6}  {}"


def fuzz(name, runs, seed):
    """Prints its row, and returns whether it passed. libFuzzer stops at the first finding."""
    target, home = TARGETS[name], ROOT / ".cache/fuzz" / name
    corpus, log = home / "corpus", home / "log"
    corpus.mkdir(parents=True, exist_ok=True)
    for data in target.seeds():
        (corpus / hashlib.sha1(data).hexdigest()).write_bytes(data)
    command = [sys.executable, "-B", "-m", "tests.fuzz.worker", name, corpus, f"-artifact_prefix={home}/"]
    command += [f"-runs={runs}", f"-seed={seed}", f"-max_len={target.max_len}"]
    command += ["-len_control=0", "-timeout=60", "-print_final_stats=1"]
    began = os.times()
    with log.open("w") as file:
        code = subprocess.run(command, cwd=ROOT, stdout=file, stderr=file).returncode
    seconds = sum(os.times()[2:4]) - sum(began[2:4])
    text = log.read_text(errors="replace")
    inputs, edges = (
        int([0, *re.findall(rf"{label}:\s*(\d+)", text)][-1]) for label in ("number_of_executed_units", "cov")
    )
    passed = code == 0 and inputs >= runs and edges > 0  # without edges, it was blind
    verdict = "0" if passed else f"{'1' if 'Test unit written' in text else 'no proper run'}: see {log}"
    print(ROW.format(name, inputs, f"{seconds:.1f}", edges, verdict), flush=True)
    return passed


parser = argparse.ArgumentParser(prog="python -m tests.fuzz")
parser.add_argument("targets", nargs="*", help=f"by default all: {' '.join(TARGETS)}")
parser.add_argument("--runs", type=int, default=1_000_000, help="inputs for each target")
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_args()
if unknown := set(options.targets) - set(TARGETS):
    parser.error(f"there is no target {min(unknown)!r}; choose from {' '.join(TARGETS)}")
if options.runs < 1:
    parser.error("--runs must be 1 or more")
logging.disable()  # the calls that give the seeds meet faults
print(ROW.format("target", "inputs", "CPU s", "edges", "findings"), flush=True)
results = [fuzz(name, options.runs, options.seed) for name in options.targets or TARGETS]
sys.exit(0 if all(results) else 1)
