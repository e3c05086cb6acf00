//! Writes toy programs as C, with at least the orders and dependencies that the toy has.

use std::fmt::Write;

use super::toy::{Code, Instruction, Operand, Place, REGISTERS, Update};
use crate::explorer::Order;
use crate::report::Model;

/// `hide` keeps the compiler from learning a value, and so from dropping a dependency on it.
const PRELUDE: &str = r#"
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
typedef unsigned long word;
static _Alignas(64) unsigned char data[64];
static _Alignas(64) pthread_spinlock_t locks[2];
static _Alignas(64) word seen[4][64];
#define INLINE static inline __attribute__((always_inline))
INLINE word hide(word value) { __asm__ volatile("" : "+r"(value)); return value; }
#ifdef __aarch64__
INLINE word cancel(word v) { __asm__ volatile("eor %0, %0, %0" : "+r"(v)); return v; }
INLINE word is_zero(word v) { __asm__ volatile("cmp %0, 0; cset %0, eq" : "+r"(v) : : "cc"); return v; }
#else
INLINE word cancel(word v) { __asm__ volatile("and $0, %0" : "+r"(v) : : "cc"); return v; }
INLINE word is_zero(word v) { __asm__ volatile("cmp $1, %0; sbb %0, %0; neg %0" : "+r"(v) : : "cc"); return v; }
#endif
static int run(int count, void *(*const *threads)(void *)) {
    pthread_t handles[4];
    for (int i = 0; i < 2; i++) pthread_spin_init(&locks[i], 0);
    for (int i = 0; i < count; i++) pthread_create(&handles[i], 0, threads[i], seen[i]);
    for (int i = 0; i < count; i++) pthread_join(handles[i], 0);
    for (int i = 0; i < count; i++)
        for (int at = 0; at < 64; at++)
            if (seen[i][at]) printf("%lu ", seen[i][at] - 1);
    printf("%d %d %d %d", data[0], data[1], data[2], data[3]);
    return 0;
}
"#;

fn address(place: Place) -> String {
    let offset = match place.index {
        None => "0".into(),
        Some((register, false)) => format!("cancel(r{register})"),
        Some((register, true)) => format!("r{register} * {}", place.size),
    };
    format!("(uint{}_t *)(data + ({} + {offset}) % 4)", place.size * 8, place.base)
}

fn value((constant, register): Operand) -> String {
    format!("(({constant} + {}) % 3)", register.map_or("0".into(), |it| format!("r{it}")))
}

fn stored(operand: Operand, place: Place) -> String {
    format!("{} * {}", value(operand), if place.size == 2 { 0x101 } else { 1 })
}

fn c11(order: Order) -> &'static str {
    match order {
        Order::Acquire => "__ATOMIC_ACQUIRE",
        Order::Release => "__ATOMIC_RELEASE",
        Order::AcqRel => "__ATOMIC_ACQ_REL",
        Order::SeqCst => "__ATOMIC_SEQ_CST",
        _ => "__ATOMIC_RELAXED",
    }
}

/// An AArch64 instruction on `a`, which may use the variables `v`, `e` and `old`.
fn arm(text: &str, place: Place) -> String {
    let text = text.replace('#', if place.size == 2 { "h" } else { "b" });
    format!(
        r#"__asm__ volatile("{text}" : [old] "+&r"(old), [s] "=&r"(s) : [a] "r"(a), [v] "r"(v), [e] "r"(e) : "cc", "memory");"#
    )
}

fn load(place: Place, order: Order, model: Model) -> String {
    match (model, order) {
        (Model::Armv8, Order::Plain | Order::Relaxed) => arm("ldr# %w[old], [%[a]]", place),
        (Model::Armv8, Order::AcquirePc) => arm("ldapr# %w[old], [%[a]]", place),
        (Model::Armv8, _) => arm("ldar# %w[old], [%[a]]", place),
        (_, Order::Plain) => "old = *(volatile __typeof__(*a) *)a;".into(),
        _ => format!("old = __atomic_load_n(a, {});", c11(order)),
    }
}

fn store(place: Place, order: Order, model: Model) -> String {
    match (model, order) {
        (Model::Armv8, _) if order.releases() => arm("stlr# %w[v], [%[a]]", place),
        (Model::Armv8, _) => arm("str# %w[v], [%[a]]", place),
        (_, Order::Plain) => "*(volatile __typeof__(*a) *)a = v;".into(),
        _ => format!("__atomic_store_n(a, v, {});", c11(order)),
    }
}

fn update(update: Update, place: Place, order: Order, model: Model) -> String {
    let (a, l) = (if order.acquires() { "a" } else { "" }, if order.releases() { "l" } else { "" });
    let on_failure = match order {
        Order::SeqCst => order,
        _ if order.acquires() => Order::Acquire,
        _ => Order::Relaxed,
    };
    match (model, update) {
        (_, Update::Add) => unreachable!("no instruction adds modulo 3"),
        (Model::Armv8, Update::Swap) => arm(&format!("swp{a}{l}# %w[v], %w[old], [%[a]]"), place),
        (Model::Armv8, Update::Compare(_)) => {
            arm(&format!("mov %w[old], %w[e]; cas{a}{l}# %w[old], %w[v], [%[a]]"), place)
        }
        (Model::Armv8, Update::Exclusive(expected)) => {
            let test = if expected.is_some() { "cmp %w[old], %w[e]; b.ne 2f;" } else { "" };
            arm(
                &format!(
                    "1: ld{a}xr# %w[old], [%[a]]; {test} st{l}xr# %w[s], %w[v], [%[a]]; cbnz %w[s], 1b; 2:"
                ),
                place,
            )
        }
        (_, Update::Swap | Update::Exclusive(None)) => {
            format!("old = __atomic_exchange_n(a, v, {});", c11(order))
        }
        _ => format!(
            "__typeof__(*a) x = e; __atomic_compare_exchange_n(a, &x, v, 0, {}, {}); old = x;",
            c11(order),
            c11(on_failure)
        ),
    }
}

fn fence(order: Order, model: Model) -> String {
    let barrier = match order {
        _ if model != Model::Armv8 => return format!("__atomic_thread_fence({});", c11(order)),
        Order::Acquire => "dmb ld",
        Order::StoreStore => "dmb st",
        Order::StoreAll => "dsb st",
        Order::Pipeline => "isb",
        _ => "dmb sy",
    };
    format!(r#"__asm__ volatile("{barrier}" : : : "memory");"#)
}

fn statement(pc: usize, instruction: Instruction, model: Model) -> String {
    let access = |place: Place, v: String, e: String, body: String| {
        format!(
            "__auto_type a = {}; word v = hide({v}), e = hide({e}), old = 0, s; {body}",
            address(place)
        )
    };
    let keep = |to: usize| format!(" r{to} = old; k{pc} = old + 1;");
    let zero = || "0".to_owned();
    match instruction {
        Instruction::Load(to, place, order) => {
            access(place, zero(), zero(), load(place, order, model) + &keep(to))
        }
        Instruction::Store(place, operand, order) => {
            access(place, stored(operand, place), zero(), store(place, order, model))
        }
        Instruction::Update(kind, to, place, operand, order) => {
            let expected = match kind {
                Update::Compare(expected) | Update::Exclusive(Some(expected)) => value(expected),
                _ => zero(),
            };
            access(
                place,
                stored(operand, place),
                expected,
                update(kind, place, order, model) + &to.map(keep).unwrap_or_default(),
            )
        }
        Instruction::SkipIf(register, value, count) => {
            format!(
                r#"if (hide(r{register}) == {value}) {{ __asm__ volatile("nop"); goto l{}; }}"#,
                pc + 1 + count
            )
        }
        Instruction::Select(to, from) => format!("r{to} = is_zero(r{from});"),
        Instruction::Cancel(to, from) => format!("r{to} = cancel(r{from});"),
        Instruction::Fence(order) => fence(order, model),
        Instruction::Lock(lock) => format!("pthread_spin_lock(&locks[{lock} % 2]);"),
        Instruction::Unlock(lock) => format!("pthread_spin_unlock(&locks[{lock} % 2]);"),
        Instruction::SpinWhileZero(base, order) => {
            let place = Place { base, size: 1, index: None };
            access(
                place,
                zero(),
                zero(),
                format!(
                    "do {{ {} }} while (!hide(old)); k{pc} = old + 1;",
                    load(place, order, model)
                ),
            )
        }
    }
}

fn function(name: &str, code: &Code, model: Model) -> String {
    let mut text = format!("static void *{name}(void *out) {{\n");
    let variables =
        (0..REGISTERS).map(|it| format!("r{it}")).chain((0..code.len()).map(|pc| format!("k{pc}")));
    variables.for_each(|variable| text += &format!("word {variable} = 0;\n"));
    for (pc, &instruction) in code.iter().enumerate() {
        text += &format!("l{pc}: {{ {} }}\n", statement(pc, instruction, model));
    }
    // A skip may go beyond the end.
    (code.len()..code.len() + 8).for_each(|pc| text += &format!("l{pc}:;\n"));
    (0..code.len()).for_each(|pc| text += &format!("((word *)out)[{pc}] = k{pc};\n"));
    text + "return 0;\n}\n"
}

/// One C program, which runs the toy program whose number is its argument and prints its outcome.
pub fn source(programs: &[Vec<Code>], model: Model) -> String {
    let (mut text, mut cases) = (PRELUDE.to_owned(), String::new());
    for (number, program) in programs.iter().enumerate() {
        let names: Vec<String> =
            (0..program.len()).map(|thread| format!("p{number}t{thread}")).collect();
        names.iter().zip(program).for_each(|(name, code)| text += &function(name, code, model));
        let (count, names) = (names.len(), names.join(", "));
        writeln!(cases, "case {number}: return run({count}, (void *(*[])(void *)){{{names}}});")
            .unwrap();
    }
    text + &format!(
        "int main(int count, char **words) {{ switch (atoi(words[1])) {{\n{cases}}} return 1; }}\n"
    )
}
