#!/usr/bin/env python3
"""Checks that moca-run finds exactly herd7's states for the tests that generate.py writes."""

from __future__ import annotations

import argparse
import functools
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

Json = dict[str, Any]

COMPILER = ["aarch64-linux-gnu-gcc", "-O2", "-pthread", "-march=armv8-a+lse+rcpc"]
OPTIONS = ["--model", "armv8", "--races", "off", "--outcomes", "--timeout", "120"]


def thread_function(number: int, thread: Json, observed: list[str]) -> str:
    registers = thread["regs"]
    variables = "".join(
        f'register uint64_t {name} __asm__("{name}") = (uint64_t){value};\n'
        for name, value in registers.items()
    )
    code = json.dumps("\n".join(thread["code"]))
    operands = ", ".join(f'"+r"({name})' for name in registers)
    results = "".join(
        f"seen{column} = {key.partition(':')[2]};\n"
        for column, key in enumerate(observed)
        if key.startswith(f"{number}:")
    )
    return (
        f"static void *thread{number}(void *unused) {{\n{variables}"
        f'__asm__ volatile({code} : {operands} : : "cc", "memory");\n{results}return unused;\n}}\n'
    )


def program(test: Json) -> str:
    """It prints the observed values as a JSON list."""
    observed, threads = test["observed"], range(len(test["threads"]))
    values = [f"seen{column}" if ":" in key else key for column, key in enumerate(observed)]
    lines = [f"#include <{header}.h>" for header in ("pthread", "stdint", "stdio")]
    for name, place in test["memory"].items():
        lines.append(f"_Alignas(128) uint{8 * place['size']}_t {name} = {place['init']};")
    lines += [f"_Alignas(128) uint64_t {name};" for name in values if name not in observed]
    lines += [thread_function(number, test["threads"][number], observed) for number in threads]
    lines.append(f"int main(void) {{ pthread_t threads[{len(threads)}];")
    lines += [f"pthread_create(&threads[{n}], NULL, thread{n}, NULL);" for n in threads]
    lines += [f"pthread_join(threads[{n}], NULL);" for n in threads]
    fields = ",".join("%lu" for _ in values)
    lines.append(f'printf("[{fields}]", {", ".join(f"(uint64_t){it}" for it in values)}); }}')
    return "\n".join(lines)


def problem(tool: Path, test: Json) -> str | None:
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "test.c").write_text(program(test))
        subprocess.run([*COMPILER, "test.c"], cwd=directory, check=True)
        command = [str(tool), *OPTIONS, "--replay-dir", ".", "--format", "json", "./a.out"]
        report = json.loads(subprocess.run(command, cwd=directory, stdout=subprocess.PIPE).stdout)
    if report["verdict"] != "verified":
        return f"{report['verdict']}: {report.get('error') or report['cut_short']}"
    found = {tuple(json.loads(outcome["stdout"])) for outcome in report["outcomes"]}
    allowed = {tuple(state) for state in test["allowed"]["armv8"]}
    if found == allowed:
        return None
    return f"of {test['observed']}, missing {allowed - found or 0}, extra {found - allowed or 0}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", type=Path, help="a file with one test on each line")
    parser.add_argument("--tool", required=True, type=lambda path: Path(path).resolve())
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    tests = [json.loads(line) for line in args.tests.read_text().splitlines()]
    failed = 0
    with ThreadPoolExecutor(args.jobs) as pool:
        problems = pool.map(functools.partial(problem, args.tool), tests)
        for test, found in zip(tests, problems, strict=True):
            if found:
                failed += 1
                print(f"FAIL {test['name']}: {found}", flush=True)
    print(f"{len(tests) - failed} passed, {failed} failed")
    return 1 if failed or not tests else 0


if __name__ == "__main__":
    sys.exit(main())
