"""`make soak`."""

import argparse
import asyncio
import functools
import sys
import tempfile
from pathlib import Path

from tests.soak.soak import run

SHARE = 0.5

parser = argparse.ArgumentParser(prog="python -m tests.soak")
parser.add_argument("--seconds", type=int, default=1800, help="of abuse, without warm-up and checkpoints")
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_args()
if options.seconds < 1:
    parser.error("--seconds must be 1 or more")

cache = Path(__file__).parents[2] / ".cache/soak"
cache.mkdir(parents=True, exist_ok=True)
directory = Path(tempfile.mkdtemp(prefix=f"seed{options.seed}-", dir=cache))
say = functools.partial(print, flush=True)
say(f"{options.seconds} s with seed {options.seed}; logs in {directory}")
problems = asyncio.run(run(directory, options.seed, lambda soak: soak.run(options.seconds, SHARE), say))
say("\n".join(f"FAILED: {problem}" for problem in problems) or "passed")
sys.exit(1 if problems else 0)
