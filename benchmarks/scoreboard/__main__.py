"""False warnings and damage found, on real and simulated records, with default settings.

Usage, from the project's root: .venv/bin/python -m benchmarks.scoreboard [CASE...]
Real records are read from $SLOPEWATCH_FIELD_DATA/series. Z24 is KU Leuven's: its file is
database/Z24Full2.mat of github.com/AlessandroFC15/TCC1. Everything takes half an hour of CPU.
"""

import argparse
import multiprocessing
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.scoreboard import real, simulated
from benchmarks.scoreboard.judges import JUDGES, unpack_first_release

CASES = {"consoli": real.consoli, "california": real.california, "yonghe": real.yonghe}
CASES |= {name: partial(simulated.measure, name) for name in simulated.CASES}


def print_case(name, columns):
    print(f"\n{name:56}", *(f"{judge:>14}" for judge in columns))
    for line in next(iter(columns.values())):
        print(f"  {line:54}", *(f"{lines[line]:>14}" for lines in columns.values()), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join([*CASES, "z24"]))
    parser.add_argument("--z24", type=Path, metavar="FILE", help="Z24Full2.mat")
    parser.add_argument("--sites", type=int, default=100, help="the most sites of each case")
    parser.add_argument("--judge", action="append", choices=JUDGES, help="only this column")
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    arguments = parser.parse_args()
    cases = {name: partial(case, most_sites=arguments.sites) for name, case in CASES.items()}
    if arguments.z24:
        cases["z24"] = partial(real.z24, path=arguments.z24)
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"no case {', '.join(unknown)}; z24 needs --z24")
    with tempfile.TemporaryDirectory() as folder:
        unpack_first_release(Path(folder))
        with multiprocessing.get_context("fork").Pool(arguments.processes) as pool:
            for name in arguments.cases or cases:
                if hasattr(real, name) and name != "z24" and not real.SERIES.is_dir():
                    print(f"\n{name}: left out, as there is no {real.SERIES}")
                    continue
                judges = arguments.judge or JUDGES
                print_case(name, {judge: cases[name](JUDGES[judge], pool) for judge in judges})


if __name__ == "__main__":
    main()
