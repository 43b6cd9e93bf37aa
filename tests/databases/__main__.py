"""Copy a SQLite database in every combination of states, scopes, options and faults."""

import argparse
import os
import random
import sys
import tempfile
from pathlib import Path

from tests.databases.grid import cases, faults_among

parser = argparse.ArgumentParser(prog="scripts/sqlite-grid", description=__doc__)
parser.add_argument("--first", type=int, default=0, help="where to start in the shuffled grid")
parser.add_argument("--cases", type=int, help="how many to run; by default all")
arguments, grid = parser.parse_args(), cases()
random.Random(0).shuffle(grid)
chosen = grid[arguments.first :][: arguments.cases]
with tempfile.TemporaryDirectory() as folder:
    os.environ["XDG_STATE_HOME"] = folder
    faults = faults_among(chosen, Path(folder))
for case, fault in sorted(faults.items()):
    print(f"{fault}: {case}")
print(f"{len(faults):,} faults in {len(chosen):,} of {len(grid):,} cases")
sys.exit(bool(faults))
