"""Draws random AArch64 litmus tests that lean on the corners of the local order."""

from __future__ import annotations

import random
from dataclasses import dataclass, field

BASES = {"x": "x20", "y": "x21", "z": "x22", "p": "x23"}
# Only the first thread touches it and nothing prints it, so a checker may treat it as private.
PRIVATE = "p"
BARRIERS = ["dmb st", "dmb st", "dmb ld", "dmb ld", "dmb sy", "dsb st", "dsb ld", "isb"]
VALUE, OFFSET, ADDRESS, SPARE = 24, 25, 26, 27


@dataclass
class Thread:
    """Each result gets a register of its own, from 0 up."""

    draw: random.Random
    mixed: bool
    code: list[str] = field(default_factory=list)
    results: list[int] = field(default_factory=list)
    locations: set[str] = field(default_factory=set)
    accesses: list[tuple[str, str]] = field(default_factory=list)

    def result(self) -> int:
        self.results.append(len(self.results))
        return self.results[-1]

    def source(self) -> int:
        return self.results[-1] if self.draw.random() < 0.6 else self.draw.choice(self.results)

    def operand(self, to: int, value: int, chance: float) -> None:
        """Sets a register, by chance through a dependency on an earlier result."""
        if not self.results or self.draw.random() >= chance:
            self.code.append(f"mov w{to},#{value}")
            return
        source = self.source()
        way = self.draw.choice(["false", "false", "picked", "true" if to != OFFSET else "false"])
        if way == "false":
            self.code += [*self.zero_from(to, source), f"add w{to},w{to},#{value}"]
        elif way == "true":
            self.code.append(f"add w{to},w{source},#{self.draw.choice([0, value])}")
        else:
            other = value if to == OFFSET else self.draw.randrange(3)
            self.code += [f"mov w{to},#{value}", f"mov w{SPARE},#{other}"]
            self.code += [f"cmp w{source},#0", f"csel w{to},w{to},w{SPARE},eq"]

    def zero_from(self, to: int, source: int) -> list[str]:
        cancel, test = f"eor w{to},w{source},w{source}", f"cmp w{source},#9"
        return self.draw.choice(
            [
                [cancel],
                [cancel],
                [cancel],
                [f"and w{to},w{source},#256"],
                [cancel, f"movk w{to},#0"],
                [test, f"cset w{to},eq"],
                [cancel, f"cmp w{self.source()},#0", f"csel w{to},w{to},wzr,eq"],
            ]
        )

    def place(self, location: str, chance: float) -> tuple[str, str]:
        """The register prefix and the memory operand of one access."""
        self.locations.add(location)
        width, offset = "w", 0
        if self.mixed:
            width, offset = self.draw.choice([("w", 0), ("w", 4), ("x", 0)])
        if offset == 0 and (not self.results or self.draw.random() >= chance):
            return width, f"[{BASES[location]}]"
        self.operand(OFFSET, offset, chance if offset else 1)
        self.code.append(f"add x{ADDRESS},{BASES[location]},w{OFFSET},sxtw")
        return width, f"[x{ADDRESS}]"

    def suffix(self, weights: dict[str, int]) -> str:
        return self.draw.choices(list(weights), list(weights.values()))[0]

    def access(self, kind: str, location: str, chance: float = 0.6) -> None:
        self.accesses.append((location, kind))
        width, at = self.place(location, chance / 4)
        order = self.suffix({"": 5, "a": 2, "l": 2, "al": 1})
        if kind != "load":
            self.operand(VALUE, self.draw.choice([1, 2]), chance * (1 if kind == "store" else 0.4))
        value = f"{width}{VALUE}"
        if width == "x" and kind in ("load", "store") and self.draw.random() < 0.4:
            halves = [self.result(), self.result()] if kind == "load" else [VALUE, VALUE]
            name = "ldp" if kind == "load" else "stp"
            self.code.append(f"{name} w{halves[0]},w{halves[1]},{at}")
        elif kind == "load":
            name = self.suffix({"ldr": 5, "ldar": 2, "ldapr": 1})
            self.code.append(f"{name} {width}{self.result()},{at}")
        elif kind == "store":
            self.code.append(f"{self.suffix({'str': 6, 'stlr': 1})} {value},{at}")
        elif kind == "update":
            to = "zr" if self.draw.random() < 0.2 else self.result()
            name = self.draw.choice(["swp", "ldadd"])
            self.code.append(f"{name}{order} {value},{width}{to},{at}")
        elif kind == "compare":
            self.operand(len(self.results), self.draw.randrange(2), chance)
            expected = "zr" if self.draw.random() < 0.1 else self.result()
            self.code.append(f"cas{order} {width}{expected},{value},{at}")
        else:
            self.exclusive(order, width, at)

    def exclusive(self, order: str, width: str, at: str) -> None:
        self.code.append(f"ld{'a' * ('a' in order)}xr {width}{self.result()},{at}")
        roll, label = self.draw.random(), len(self.code)
        if roll < 0.25:
            self.code += [f"cmp w{self.results[-1]},w{self.source()}", f"b.ne {label}f"]
        elif roll < 0.55:
            location = self.draw.choice("xyz")
            self.locations.add(location)
            # After the thread's own store, herd7 lets the pair succeed across another's store.
            loads = roll < 0.45 or location == self.accesses[-1][0]
            register = f"ldr w{self.result()}" if loads else f"str w{VALUE}"
            self.code.append(f"{register},[{BASES[location]}]")
        elif roll < 0.65:
            self.code.append(self.draw.choice(BARRIERS))
        if roll < 0.9:
            self.code.append(f"st{'l' * ('l' in order)}xr w{self.result()},{width}{VALUE},{at}")
        self.code += [f"{label}:"] * (roll < 0.25)

    def between(self) -> None:
        roll = self.draw.random()
        if roll < 0.3:
            self.code.append(self.draw.choice(BARRIERS))
        elif roll < 0.42 and self.results:
            label = f"{len(self.code)}"
            self.code += [f"cbnz w{self.source()},{label}f", f"{label}:"]
            self.code += ["isb"] * (self.draw.random() < 0.4)

    def kind(self, likely: str = "load") -> str:
        compares = sum(line.startswith("cas") for line in self.code)
        weights = {
            "load": 4,
            "store": 4,
            "update": 2,
            "exclusive": 3,
            "compare": 6 * (compares < 2),
        }
        weights[likely] += 5
        return self.suffix(weights)


def subject(draw: random.Random, mixed: bool, first: str, last: str, middle: str) -> Thread:
    """A chain from one location to another, which may or may not keep its ends in order."""
    thread = Thread(draw, mixed)
    thread.access(thread.kind(), first)
    location = draw.choice(middle)
    for _ in range(draw.choice([0, 1, 1, 2, 2, 3] if len(middle) > 1 else [0, 0, 1])):
        thread.between()
        location = location if draw.random() < 0.6 else draw.choice(middle)
        thread.access(thread.kind(), location)
    thread.between()
    thread.access(thread.kind(draw.choice(["load", "store", "store"])), last)
    return thread


def observer(draw: random.Random, mixed: bool, visits: list[tuple[str, str]]) -> Thread:
    """Makes one conflicting access to each location, in order, which can close a cycle."""
    thread = Thread(draw, mixed)
    for location, kind in visits:
        width, at = thread.place(location, 0)
        if kind == "load" or draw.random() < {"store": 0.2, "compare": 0.8}.get(kind, 0.5):
            thread.code += [f"mov w{VALUE},#{draw.choice([1, 1, 2])}", f"str {width}{VALUE},{at}"]
        else:
            thread.code.append(f"ldr {width}{thread.result()},{at}")
        thread.code.append("dmb sy")
    thread.code.pop()
    return thread


def threads(seed: int) -> list[Thread]:
    draw = random.Random(seed)
    mixed = draw.random() < 0.3
    first = subject(draw, mixed, "x", "y", "xxyyy" if mixed else "xxyzzz" + PRIVATE * 2)
    if draw.random() < 0.2:
        return [first, subject(draw, mixed, "y", "x", draw.choice("xyz"))]
    visits = [first.accesses[-1], first.accesses[0]]
    middle = [access for access in first.accesses[1:-1] if access[0] != PRIVATE]
    if middle and draw.random() < 0.5:
        visits.insert(draw.randrange(3), draw.choice(middle))
    return [first, observer(draw, mixed, visits)]
