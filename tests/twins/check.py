#!/usr/bin/env python3
"""Checks that no generated race-free program fails, and that no twin with a race goes unreported.

Each seed makes one pair of programs. The seeds take the compilers, architectures and levels of
optimisation in turn, so any 16 in a row cover them all.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from programs import source

# For C, then for C++.
COMPILERS = [
    ("gcc", "g++"),
    ("clang", "clang++"),
    ("aarch64-linux-gnu-gcc", "aarch64-linux-gnu-g++"),
    ("clang --target=aarch64-linux-gnu", "clang++ --target=aarch64-linux-gnu"),
]
DRIVERS = {"search": ["--driver", "search"], "forward": ["--driver", "forward", "--sample", "24"]}


def outcome(tool: str, options: list[str], program: Path) -> str:
    """The gravest kind of finding, `silent`, or what has gone wrong."""
    command = [
        tool,
        "--format",
        "json",
        "--timeout",
        "120",
        "--replay-dir",
        str(program.parent),
        *options,
    ]
    report = json.loads(
        subprocess.run([*command, program], capture_output=True, check=False).stdout
    )
    kinds = {finding["kind"] for finding in report["findings"]}
    if report["verdict"] == "error" or (
        report["verdict"] == "incomplete" and "--sample" not in options
    ):
        return f"{report['verdict']}: {report.get('error') or report['cut_short']}"
    return min(kinds, key=lambda kind: kind == "possible-race", default="silent")


def check(seed: int, args: argparse.Namespace, directory: Path, tally: Counter[str]) -> bool:
    is_cpp, holds = seed % 5 == 2, True
    build = f"{COMPILERS[seed % 4][is_cpp]} -O{seed // 4 % 4} -g -pthread -w {args.flags}".split()
    for racy, allowed in [
        (False, ("silent", "possible-race")),
        (True, ("data-race", "possible-race")),
    ]:
        which = "twin" if racy else "race-free"
        program = directory / f"{seed}-{which}"
        path = program.with_suffix(".cpp" if is_cpp else ".c")
        path.write_text(source(seed, is_cpp, racy))
        subprocess.run([*build, path, "-o", program], check=True)
        for driver, options in DRIVERS.items():
            found = outcome(args.tool, options, program)
            tally[f"{which}, {driver}: {found}"] += 1
            holds &= found in allowed
            if found not in allowed or (args.verbose and found == "possible-race"):
                flag = "" if found in allowed else "WRONG "
                print(f"{flag}{path.name} [{' '.join(build)}] {driver}: {found}")
    return holds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tool", help="the moca-run to check")
    parser.add_argument("seeds", help="FIRST:END, or FIRST:END:STEP")
    parser.add_argument("--flags", default="", help="more options for the compilers")
    parser.add_argument("--keep", type=Path, help="keep the programs in this directory")
    parser.add_argument("--verbose", action="store_true", help="also list the possible races")
    args = parser.parse_args()
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        directory = args.keep or Path(scratch)
        directory.mkdir(parents=True, exist_ok=True)
        results = [
            check(seed, args, directory, tally) for seed in range(*map(int, args.seeds.split(":")))
        ]
    for what, count in sorted(tally.items()):
        print(f"{count:5} {what}")
    return int(not results or not all(results))


if __name__ == "__main__":
    sys.exit(main())
