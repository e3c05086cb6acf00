"""Seeded race-free programs in C and C++, each with a twin that has one race.

A program is a few episodes between two threads. An episode draws the same choices whether or not it
is the racy one, so twins differ in one place. Every race is one that the processor's own model has
too: none rests on a memory order that the binary does not keep.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, field

INTEGERS = ["char", "unsigned char", "short", "int", "unsigned", "long"]
SCALARS = [*INTEGERS, "int", "float", "double"]


@dataclass
class Program:
    rng: random.Random
    is_cpp: bool
    declarations: list[str] = field(default_factory=list)
    setup: list[str] = field(default_factory=list)
    writer: list[str] = field(default_factory=list)
    reader: list[str] = field(default_factory=list)
    names: int = 0

    def pick(self, *choices: str) -> str:
        return self.rng.choice(choices)

    def name(self, stem: str) -> str:
        self.names += 1
        return f"{stem}{self.names}"

    def declare(self, text: str, stem: str) -> str:
        """Declares a fresh name, which stands for `@` in the text."""
        name = self.name(stem)
        self.declarations.append(text.replace("@", name))
        return name

    def record(self, members: str, length: int = 0) -> str:
        """An lvalue of a new structure, or of an array of them, in static memory or on the heap."""
        kind = "struct " + self.declare(f"struct @ {{ {members} }};", "kind")
        if self.rng.random() < 0.7:
            return self.declare(f"{kind} @{f'[{length}]' if length else ''};", "object")
        pointer = self.declare(f"{kind} *@;", "heap")
        self.setup.append(f"{pointer} = ({kind} *)calloc({length or 1}, sizeof({kind}));")
        return pointer if length else f"(*{pointer})"

    def place(self, scalar: str) -> str:
        match self.rng.randrange(4):
            case 0:
                return self.declare(f"{self.pick('', 'static ')}{scalar} @;", "data")
            case 1:
                return self.declare(f"{scalar} @[5];", "cells") + f"[{self.rng.randrange(5)}]"
            case _:
                return self.record(f"{self.pick(*SCALARS)} before; {scalar} value;") + ".value"

    def write(self, place: str, scalar: str) -> str:
        match self.rng.randrange(6):
            case 0:
                return (
                    self.declare("#define @(x, v) do { (x) = (v); } while (0)", "SET")
                    + f"({place}, 3);"
                )
            case 1:
                helper = f"{self.linkage()} void @({scalar} *to, int v) {{ *to = v; }}"
                return self.declare(helper, "set") + f"(&{place}, 3);"
            case 2 if self.is_cpp:
                helper = "template <class T> void @(T &to, int v) { to = v; }"
                return self.declare(helper, "assign") + f"({place}, 3);"
            case _:
                return place + self.pick(" = 3;", " += 3;", "++;", " = getpagesize() / 1024;")

    def read(self, place: str, scalar: str) -> str:
        match self.rng.randrange(6):
            case 0:
                return self.declare("#define @(x) (x)", "GET") + f"({place})"
            case 1:
                helper = f"{self.linkage()} {scalar} @(const {scalar} *from) {{ return *from; }}"
                return self.declare(helper, "get") + f"(&{place})"
            case 2 if self.is_cpp:
                return f"[&] {{ return {place}; }}()"
            case _:
                return place

    def linkage(self) -> str:
        return self.pick("static inline", "static", "__attribute__((noinline))")

    def use(self, value: str) -> str:
        """A statement that lets a value be seen."""
        seen = self.declare(f"{self.pick('int', 'long', 'double')} @;", "seen")
        return self.pick(
            f"{seen} = {value};",
            f"{seen} += 2 * ({value});",
            f"if (({value}) > 1) {seen} = 1;",
            f'printf("%d\\n", (int)({value}));',
        )

    def read_if(self, condition: str, place: str, scalar: str) -> str:
        """Reads a place only under a condition, in a way that invites a speculative load."""
        value, local = self.read(place, scalar), self.name("local")
        then = self.use(local)
        return self.pick(
            f"{scalar} {local} = 9;\nif ({condition})\n    {local} = {value};\n{then}",
            f"{scalar} {local} = {condition} ? {value} : 0;\n{then}",
            f"int {local} = 2 * ({condition} && {value} > 2);\n{then}",
            f"int {local} = 2 * (!({condition}) || {value} == 3);\n{then}",
            f"long {local} = 5;\nif ({condition}) {local} += {value};\n{then}",
            f"int {local} = 0;\nif ({condition}) {{ if ({value}) {local} = 4; }}\n{then}",
        )

    def length(self) -> tuple[int, str]:
        """A loop's length, and its bound: a constant, or a variable that hides it."""
        length = self.rng.choice([4, 8, 16, 17, 33, 64, 65])
        hidden = self.declare(f"int @ = {length};", "length")
        return length, self.pick(str(length), hidden)


def locked(p: Program, racy: bool) -> None:
    scalar = p.pick(*SCALARS)
    place = p.place(scalar)
    match p.rng.randrange(3):
        case 0:
            word = p.declare("int @;", "word")
            lock = f"while (__atomic_exchange_n(&{word}, 1, __ATOMIC_ACQUIRE)) {{}}"
            unlock = f"__atomic_store_n(&{word}, 0, __ATOMIC_RELEASE);"
        case 1 if p.is_cpp:
            mutex = p.declare("std::mutex @;", "mutex")
            lock, unlock = f"{{\nstd::lock_guard<std::mutex> guard({mutex});", "}"
        case _:
            mutex = p.declare("pthread_mutex_t @ = PTHREAD_MUTEX_INITIALIZER;", "mutex")
            lock, unlock = f"pthread_mutex_lock(&{mutex});", f"pthread_mutex_unlock(&{mutex});"
    p.writer += [lock, p.write(place, scalar), unlock]
    access = p.use(p.read(place, scalar))
    p.reader += [lock, unlock, access] if racy else [lock, access, unlock]


def published(p: Program, racy: bool) -> None:
    scalar = p.pick(*SCALARS)
    place = p.place(scalar)
    if p.is_cpp:
        flag = p.declare("std::atomic<int> @;", "ready")
        store, load = (
            f"{flag}.store(1, std::memory_order_release);",
            f"{flag}.load(std::memory_order_acquire)",
        )
    else:
        flag = p.declare("atomic_int @;", "ready")
        store = f"atomic_store_explicit(&{flag}, 1, memory_order_release);"
        load = f"atomic_load_explicit(&{flag}, memory_order_acquire)"
    write = p.write(place, scalar)
    p.writer += [store, write] if racy else [write, store]
    p.reader.append(p.read_if(load, place, scalar))


def owned(p: Program, racy: bool) -> None:
    scalar = p.pick(*SCALARS)
    place, mine = p.place(scalar), p.declare(f"int @ = {int(racy)};", "mine")
    p.writer.append(p.write(place, scalar))
    p.reader.append(p.read_if(mine, place, scalar))


def joined(p: Program, racy: bool) -> None:
    scalar = p.pick(*SCALARS)
    place, thread = p.place(scalar), p.name("thread")
    body = p.declare(
        f"static void *@(void *unused) {{\n{p.write(place, scalar)}\nreturn unused;\n}}", "child"
    )
    access, join = p.use(p.read(place, scalar)), f"pthread_join({thread}, 0);"
    p.reader += [f"pthread_t {thread};", f"pthread_create(&{thread}, 0, {body}, 0);"]
    p.reader += [access, join] if racy else [join, access]


def fields_in_a_loop(p: Program, racy: bool) -> None:
    scalar, names = p.pick(*SCALARS), list("abcd"[: p.rng.randint(2, 4)])
    length, bound = p.length()
    array = p.record(f"{scalar} {', '.join(names)};", length + 1)
    p.rng.shuffle(names)
    read = names[: p.rng.randint(1, len(names) - 1)]
    p.writer.append(
        p.write(f"{array}[{p.rng.randrange(length)}].{read[0] if racy else names[-1]}", scalar)
    )
    consume(p, " + ".join(f"{array}[i].{name}" for name in read), scalar, bound)


def strided(p: Program, racy: bool) -> None:
    scalar, stride = p.pick(*SCALARS), p.rng.randint(2, 4)
    length, bound = p.length()
    array = p.declare(f"{scalar} @[{stride * (length + 1)}];", "array")
    p.writer.append(p.write(f"{array}[{stride * p.rng.randrange(length) + (not racy)}]", scalar))
    consume(p, f"{array}[{stride} * i]", scalar, bound)


def masked(p: Program, racy: bool) -> None:
    scalar = p.pick(*SCALARS)
    length, bound = p.length()
    array, mask = (
        p.declare(f"{scalar} @[{length}];", "array"),
        p.declare(f"{p.pick(*INTEGERS)} @[{length}];", "mask"),
    )
    index = p.rng.randrange(length)
    p.setup.append(
        f"for (int i = 0; i < {length}; i++) {mask}[i] = i == {index} ? {int(racy)} : i % 3;"
    )
    p.writer.append(p.write(f"{array}[{index}]", scalar))
    consume(p, f"({mask}[i] ? {array}[i] : 0)", scalar, bound)


def consume(p: Program, element: str, scalar: str, bound: str) -> None:
    total, copy = p.name("total"), p.declare(f"{scalar} @[65];", "copy")
    loop, then = f"for (int i = 0; i < {bound}; i++)\n    ", p.use(total)
    p.reader.append(
        p.pick(
            f"{scalar} {total} = 0;\n{loop}{total} += {element};\n{then}",
            f"long {total} = 0;\n{loop}{total} += {element};\n{then}",
            f"int {total} = 1;\n{loop}{total} += {element} > 2;\n{then}",
            f"{loop}{copy}[i] = {element};",
            f"{loop}{copy}[i] += 3 * ({element});",
        )
    )


def invariant(p: Program, racy: bool) -> None:
    """A loop whose guarded access to one place may be hoisted out of it."""
    scalar = p.pick(*SCALARS)
    (length, bound), place, total = p.length(), p.place(scalar), p.name("total")
    wanted = p.declare(f"int @[{length}];", "wanted")
    p.setup.append(f"{wanted}[{p.rng.randrange(length)}] = {int(racy)};")
    p.writer.append(p.write(place, scalar))
    body = p.pick(
        f"{total} += {p.read(place, scalar)};",
        f"{place} += 1;",
        f"{{ if ({place}) {total} += 2; }}",
    )
    loop = f"for (int i = 0; i < {bound}; i++)\n    if ({wanted}[i]) {body}"
    p.reader.append(f"long {total} = 0;\n{loop}\n{p.use(total)}")


def bit_fields(p: Program, racy: bool) -> None:
    unit, low = p.pick("unsigned", "int", "unsigned long", "unsigned short"), p.rng.randint(3, 12)
    apart = p.pick("char other;", f"{unit} : 0; {unit} other : 4;")
    record = p.record(f"{unit} low : {low}; {unit} high : 3; {apart}")
    # Neighbouring bit-fields race too, but the compiler may keep them in bytes of their own.
    p.writer.append(f"{record}.{'low' if racy else 'other'} = 2;")
    p.reader.append(
        p.pick(p.use(f"{record}.low"), p.use(f"{record}.low + {record}.high"), f"{record}.low++;")
    )


def neighbours(p: Program, racy: bool) -> None:
    """Small members that one wide load can fetch together."""
    scalar = p.pick("char", "short", "unsigned char", "int", "float")
    record = p.record(f"{p.pick('', '__attribute__((aligned(16))) ')}{scalar} a; {scalar} b, c, d;")
    unread = p.pick("b", "d")
    p.writer.append(p.write(f"{record}.{'a' if racy else unread}", scalar))
    both = p.pick("2 * (@.a == 3 && @.c == 0)", "@.a + @.c", "2 * (@.a || @.c)", "@.a")
    p.reader.append(p.use(both.replace("@", record)))


def copied(p: Program, racy: bool) -> None:
    scalar, count = p.pick(*SCALARS), p.rng.choice([2, 3, 5, 7, 12])
    inner = "struct " + p.declare(f"struct @ {{ {scalar} parts[{count}]; }};", "inner")
    record, copy = p.record(f"{inner} whole; {scalar} after;"), p.declare(f"{inner} @;", "copy")
    inside = f"{record}.whole.parts[{p.rng.randrange(count)}]"
    p.writer.append(p.write(inside if racy else f"{record}.after", scalar))
    p.reader.append(
        p.pick(
            f"{copy} = {record}.whole;",
            f"{record}.whole = {copy};",
            f"memcpy(&{copy}, &{record}, sizeof {copy});",
        )
    )


def halves(p: Program, racy: bool) -> None:
    scalar = p.pick(*SCALARS)
    length, bound = p.length()
    array = p.declare(f"{scalar} @[{2 * length}];", "array")
    p.writer.append(
        f"for (int i = 0; i < {bound}; i++) {array}[i + {length - racy}] {p.pick('= i', '+= 2')};"
    )
    consume(p, f"{array}[i]", scalar, bound)


EPISODES: list[Callable[[Program, bool], None]] = [
    locked,
    published,
    published,
    owned,
    joined,
    fields_in_a_loop,
    fields_in_a_loop,
    strided,
    masked,
    invariant,
    bit_fields,
    neighbours,
    copied,
    halves,
]


def source(seed: int, is_cpp: bool, racy: bool) -> str:
    choices = random.Random(seed)
    episodes = choices.choices(EPISODES, k=choices.randint(1, 3))
    chosen = choices.randrange(len(episodes))
    p = Program(choices, is_cpp)
    for number, episode in enumerate(episodes):
        episode(p, racy and number == chosen)
    headers = ["pthread.h", "stdio.h", "stdlib.h", "string.h", "unistd.h"]
    headers += ["atomic", "mutex"] if is_cpp else ["stdatomic.h"]
    names = [it.__name__ for it in episodes]
    lines = [f"// {', '.join(names)}; the twin's race is in {names[chosen]}"]
    lines += [f"#include <{header}>" for header in headers] + p.declarations
    for name, body in [("writer", p.writer), ("reader", p.reader)]:
        lines += [f"static void *{name}(void *unused) {{", *body, "return unused;", "}"]
    first, second = choices.sample(["writer", "reader"], 2)
    lines += ["int main(void) {", *p.setup, "pthread_t one, other;"]
    lines += [f"pthread_create(&one, 0, {first}, 0);", f"pthread_create(&other, 0, {second}, 0);"]
    return "\n".join([*lines, "pthread_join(one, 0);", "pthread_join(other, 0);", "}", ""])
