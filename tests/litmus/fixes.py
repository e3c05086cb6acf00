#!/usr/bin/env python3
"""Checks `--fix` on the litmus corpus, with each test's weak states written as an assertion.

The changes are made in the test's assembly, so no verdict here rests on how moca-run applies them.
With all of them the rebuilt program must verify, and without any one of them it must fail.
"""

from __future__ import annotations

import argparse
import functools
import importlib
import json
import random
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any

Json = dict[str, Any]

# A register that no test uses, for an address that `ldar` and `stlr` cannot compute themselves.
SPARE = "x15"


def with_order(instruction: str, order: str) -> list[str]:
    """AArch64 code for an instruction with a stronger order."""
    name, _, operands = instruction.partition(" ")
    acquires, releases = order != "release", order != "acquire"
    if name in ("dmb", "dsb", "isb"):
        return [instruction, *fence("aarch64", order)]
    if exclusive := re.fullmatch(r"(ld|st)[al]?xr", name):
        return [f"{'ldaxr' if exclusive[1] == 'ld' else 'stlxr'} {operands}"]
    if update := re.fullmatch(r"(cas|swp|(?:ld|st)(?:add|eor|set))a?l?([bh]?)", name):
        if name.startswith("st") and acquires:
            value, address = operands.split(",")
            update_name, operands = f"ld{update[1][2:]}", f"{value},{value[0]}{SPARE[1:]},{address}"
        else:
            update_name = update[1]
        return [f"{update_name}{'a' * acquires}{'l' * releases}{update[2]} {operands}"]
    access = re.fullmatch(r"(ld|st)(?:ap|a|l)?r([bh]?) (\w+),\[(\w+)(.*)\]", instruction)
    assert access, instruction
    kind, size, register, base, index = access.groups()
    ordered = f"{'ldar' if kind == 'ld' else 'stlr'}{size} {register}"
    if index:
        return [f"add {SPARE},{base}{index}", f"{ordered},[{SPARE}]"]
    return [f"{ordered},[{base}]"]


def fence(arch: str, order: str) -> list[str]:
    if arch == "x86_64":
        return ["mfence"] if order == "seq_cst" else []
    return ["dmb ishld" if order == "acquire" else "dmb ish"]


def source(litmus: ModuleType, test: Json, model: str, changes: list[Json]) -> str:
    """The test as a program that asserts, with a label at each instruction."""
    arch, threads = test["arch"], []
    for number, thread in enumerate(test["threads"]):
        code = []
        for index, instruction in enumerate(thread["code"]):
            label, made, after = f"at_{number}_{index}", [instruction], []
            for change in (change for change in changes if change["label"] == label):
                if change["fence"] or arch == "x86_64":
                    after += fence(arch, change["order"])
                else:
                    made = with_order(instruction, change["order"])
            code += [f"{label}:", *made, *after]
        spare = {SPARE: 0} if any(SPARE[1:] in line for line in code) and arch == "aarch64" else {}
        threads.append({"regs": thread["regs"] | spare, "code": code})
    weak = [state for state in test["allowed"][model] if state not in test["allowed"]["sc"]]
    names = [
        f"out{key.replace(':', '.')}" if ":" in key else f"{key}.value" for key in test["observed"]
    ]
    assertions = ""
    for state in weak:
        pairs = zip(names, state, strict=True)
        equal = " && ".join(f"{name} == {litmus.c_value(value)}" for name, value in pairs)
        assertions += f"    assert(!({equal}));\n"
    program: str = litmus.c_program(test | {"threads": threads})
    return f"#include <assert.h>\n{program[: program.rindex('    printf(')]}{assertions}}}\n"


def problem(litmus: ModuleType, args: argparse.Namespace, test: Json) -> str | None:
    with tempfile.TemporaryDirectory() as directory:

        def output(*command: str) -> str:
            return subprocess.run(command, cwd=directory, capture_output=True, text=True).stdout

        def check(changes: list[Json], *options: str) -> Json:
            Path(directory, "test.c").write_text(source(litmus, test, args.model, changes))
            subprocess.run([*litmus.compiler(test["arch"])[0], "test.c"], cwd=directory, check=True)
            options += ("--model", args.model, "--races", "off", "--replay-dir", ".")
            report: Json = json.loads(output(args.tool, *options, "--format", "json", "./a.out"))
            return report

        findings = check([], "--fix")["findings"]
        fix = findings[0]["fix"] if findings else None
        if not fix or fix["verdict"] != "verified":
            return f"the fix is {fix}"
        symbols = re.findall(r"(\w+) t (at_\w+)", output("nm", "a.out"))
        # A label of the test's own shares its address with the instruction after it.
        symbols.sort(key=lambda symbol: int(symbol[1].split("_")[2]))
        labels = {int(address, 16): label for address, label in symbols}
        changes = [change | {"label": labels.get(change["offset"])} for change in fix["changes"]]
        told = [(change["label"], change["order"], change["fence"]) for change in changes]
        if check(changes)["verdict"] != "verified":
            return f"it does not verify with {told}"
        for change in changes:
            if check([other for other in changes if other is not change])["verdict"] != "bug":
                return f"{change['label']} can be dropped from {told}"
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a file of tests, with litmus.py beside it")
    parser.add_argument("--model", required=True, choices=("tso", "armv8"))
    parser.add_argument("--tool", required=True, type=lambda path: str(Path(path).resolve()))
    parser.add_argument("--sample", type=int, help="check only so many tests")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    sys.path.insert(0, str(args.corpus.parent))
    litmus = importlib.import_module("litmus")
    tests = [test for test in litmus.load(args.corpus) if "relaxed" in test["tags"]]
    tests = random.Random(0).sample(tests, args.sample or len(tests))
    failed = 0
    with ThreadPoolExecutor(args.jobs) as pool:
        problems = pool.map(functools.partial(problem, litmus, args), tests)
        for test, found in zip(tests, problems, strict=True):
            if found:
                failed += 1
                print(f"FAIL {test['name']}: {found}", flush=True)
    print(f"{len(tests) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
