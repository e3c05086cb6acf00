#!/usr/bin/env python3
"""Prints random AArch64 litmus tests as JSON lines, each with the states that herd7 allows."""

from __future__ import annotations

import argparse
import json
import re
import shlex
import subprocess
import sys
import tempfile
from itertools import zip_longest
from pathlib import Path

from random_threads import BASES, PRIVATE, Thread, threads

# As many as gcc allows one `asm` statement to both read and write.
MOST_REGISTERS = 15


def registers(thread: Thread) -> dict[str, object]:
    """The initial value of each register that a thread uses."""
    used = {int(number) for line in thread.code for number in re.findall(r"\b[wx](\d+)", line)}
    bases = {BASES[name]: f"&{name}" for name in sorted(thread.locations)}
    return {**{f"x{number}": 0 for number in sorted(used)}, **bases}


def herd_source(program: list[Thread], observed: list[str]) -> str:
    kind = "uint64_t" if program[0].mixed else "uint32_t"
    locations = sorted(set().union(*(thread.locations for thread in program)))
    start = [f"{kind} {name};" for name in locations]
    columns = []
    for number, thread in enumerate(program):
        start += [f"{number}:{BASES[name].upper()}={name};" for name in sorted(thread.locations)]
        start += [f"uint64_t {number}:X{result};" for result in thread.results]
        code = (re.sub(r"^(\d+):|\b(\d+)f$", rf"L{number}_\1\2", it) for it in thread.code)
        columns.append([f"P{number}", *(it.upper() + ":" * (it[0] == "L") for it in code)])
    rows = (" | ".join(row) + " ;" for row in zip_longest(*columns, fillvalue=""))
    shown = "; ".join(key.upper() if ":" in key else key for key in observed)
    return "\n".join(["AArch64 T", "{", *start, "}", *rows, f"locations [{shown};]", ""])


def herd_states(
    command: list[str], source: str, observed: list[str], seconds: float
) -> list[list[int]]:
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "test.litmus")
        path.write_text(source, encoding="utf-8")
        run = subprocess.run(
            [*command, str(path)], capture_output=True, text=True, timeout=seconds, check=True
        )
    states = []
    for line in run.stdout.splitlines():
        values = dict(re.findall(r"([\w:]+)\]?=(\w+);", line.lower()))
        if values:
            states.append([int(values[key], 0) for key in observed])
    if not states:
        raise ValueError(f"no states: {run.stderr.strip()}")
    return sorted(states)


def make_test(seed: int, herd: list[str], seconds: float) -> dict[str, object]:
    program = threads(seed)
    if any(len(registers(thread)) > MOST_REGISTERS for thread in program):
        raise ValueError("too many registers")
    mixed = program[0].mixed
    locations = sorted(set().union(*(thread.locations for thread in program)))
    observed = [f"{at}:x{result}" for at, it in enumerate(program) for result in it.results]
    observed += [name for name in locations if name != PRIVATE]
    command = [*herd, "-model", "aarch64.cat", *(["-variant", "mixed"] if mixed else [])]
    states = herd_states(command, herd_source(program, observed), observed, seconds)

    return {
        "name": f"random-{seed}",
        "arch": "aarch64",
        "tags": ["mixed"] if mixed else [],
        "memory": {name: {"size": 8 if mixed else 4, "init": 0} for name in locations},
        "threads": [{"regs": registers(thread), "code": thread.code} for thread in program],
        "observed": observed,
        "allowed": {"armv8": states},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int)
    parser.add_argument("--herd", default="herd7", help="the command, with any options")
    parser.add_argument("--timeout", type=float, default=2, help="herd7's seconds for one test")
    options = parser.parse_args()
    for seed in range(options.first, options.first + options.count):
        try:
            test = make_test(seed, shlex.split(options.herd), options.timeout)
        except FileNotFoundError as error:
            sys.exit(f"cannot run herd7: {error}")
        except subprocess.TimeoutExpired:
            print(f"seed {seed} is left out: herd7 needs more time", file=sys.stderr)
        except (subprocess.CalledProcessError, ValueError) as error:
            print(f"seed {seed} is left out: {error}", file=sys.stderr)
        else:
            print(json.dumps(test), flush=True)


if __name__ == "__main__":
    main()
