#!/usr/bin/env python3
"""Records the tasks of one search, and simulates it on 10, 100 and 1,000 cores.

The recording is a real run under GNU parallel, in which one job runs while the submitter cuts the
search up as it would for 1,000. A piece is what one assignment does of one task. It can start once
the piece that has revealed or paused its task is back. The simulation has jobs that are there from
the start and equally fast, one submitter that serves a reply at a time, and a delay for each
message. The recording never lacks work, so its slices grow long. Where work is scarce they stay
short, so a long piece is taken to split in halves after each short slice.
"""

import argparse
import heapq
import math
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

CORES = (10, 100, 1000)
# As in check/cluster/: an assignment's time while work is scarce, and how a batch of tasks grows.
SLICE = 0.05
BATCH_GROWTH = 4
LARGEST_BATCH = 1024


@dataclass
class Piece:
    seconds: float
    successors: list["Piece"] = field(default_factory=list)


@dataclass
class Recording:
    """The pieces of the last pass, each after the one that it waits for."""

    pieces: list[Piece]
    submitter_seconds: float

    def work(self) -> float:
        return sum(piece.seconds for piece in self.pieces)

    def longest_chain(self, delay: float) -> float:
        chains: dict[int, float] = {}
        for piece in reversed(self.pieces):
            rest = max((chains[id(later)] for later in piece.successors), default=0.0)
            chains[id(piece)] = piece.seconds + 2 * delay + rest
        return chains[id(self.pieces[0])]


def record(moca_run: str, command: list[str]) -> str:
    with tempfile.TemporaryDirectory() as state:
        options = ["--state", state, "--cluster", "parallel", "--jobs", str(max(CORES))]
        options += ["--cluster-option=--jobs=1", "--reductions", "off", "--driver", "search"]
        environment = {**os.environ, "RUST_LOG": "moca_run::tasks=debug"}
        run = subprocess.run(
            [moca_run, *options, *command], env=environment, capture_output=True, text=True
        )
    if run.returncode != 0:
        sys.exit(f"the search was not verified:\n{run.stdout}{run.stderr[-1000:]}")
    return run.stderr


def sliced(seconds: float) -> list[Piece]:
    """A tree of pieces, with its root first and one of its deepest leaves last."""
    if seconds <= 2 * SLICE:
        return [Piece(seconds)]
    left, right = (sliced((seconds - SLICE) / 2) for _ in range(2))
    return [Piece(SLICE, [left[0], right[0]]), *left, *right]


def parse(log: str) -> Recording:
    recording, current_pass = Recording([], 0.0), ""
    origins: dict[str, Piece] = {}
    for line in log.splitlines():
        tickets = re.findall(r"Ticket\((.*?)\)", line)
        seconds = float(match[1]) if (match := re.search(r"seconds=(\S+)", line)) else 0.0
        if match := re.search(r" explored pass=(\S+)", line):
            if match[1] != current_pass:
                recording, current_pass, origins = Recording([], 0.0), match[1], {}
            pieces = sliced(seconds)
            if recording.pieces:
                origins[tickets[0]].successors.append(pieces[0])
            recording.pieces += pieces
            origins.update(dict.fromkeys(tickets[1:], pieces[-1]))
        elif " split " in line:
            origins.update(dict.fromkeys(tickets[1:], origins[tickets[0]]))
        elif " served " in line:
            recording.submitter_seconds += seconds
    if not recording.pieces:
        sys.exit("the log has no tasks")
    return recording


def simulate(recording: Recording, cores: int, delay: float) -> float:
    """Returns the seconds until the last reply has been served."""
    cost = recording.submitter_seconds / len(recording.pieces)
    ready, now, sent = [recording.pieces[0]], 0.0, 0
    idle_batches = [1] * cores
    replies: list[tuple[float, int, int, list[Piece]]] = []
    while ready or replies:
        while ready and idle_batches:
            most = min(idle_batches.pop(), math.ceil(len(ready) / cores))
            batch: list[Piece] = []
            seconds = 0.0
            while ready and len(batch) < most and seconds < SLICE:
                batch.append(ready.pop())
                seconds += batch[-1].seconds
            next_batch = len(batch) * (BATCH_GROWTH if seconds < SLICE else 1)
            sent += 1
            back = now + seconds + 2 * delay
            heapq.heappush(replies, (back, sent, min(next_batch, LARGEST_BATCH), batch))
        back, _, next_batch, batch = heapq.heappop(replies)
        now = max(now, back) + cost * len(batch)
        ready += [later for piece in batch for later in piece.successors]
        idle_batches.append(next_batch)
    return now


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moca-run", default="moca-run", help="the executable")
    parser.add_argument("--delay", type=float, default=0.01, help="seconds for one message")
    parser.add_argument("--log", type=Path, help="keeps the recording, or has one to use")
    parser.add_argument("command", nargs="*", help="the program to record, with its arguments")
    options = parser.parse_args()
    if not options.command and not options.log:
        parser.error("give a program or a --log")
    log = record(options.moca_run, options.command) if options.command else options.log.read_text()
    if options.command and options.log:
        options.log.write_text(log)
    recording = parse(log)
    work, chain = recording.work(), recording.longest_chain(options.delay)
    print(f"{len(recording.pieces):,} pieces, {work:.1f} s of work, ", end="")
    print(f"{recording.submitter_seconds:.2f} s of the submitter's, longest chain {chain:.2f} s\n")
    print("| Cores | Simulated speed-up | Bottleneck |\n|--:|--:|---|")
    for cores in CORES:
        bounds = {
            "the cores": work / cores,
            "the longest chain of tasks": chain,
            "the submitter": recording.submitter_seconds,
        }
        speed_up = work / simulate(recording, cores, options.delay)
        print(f"| {cores:,} | {speed_up:.1f} | {max(bounds, key=lambda name: bounds[name])} |")


if __name__ == "__main__":
    main()
