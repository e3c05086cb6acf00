// The AArch64 forms. `x0`, `x1` and `x18` point into the arena, `x2` and `x3` are small, and `x4` and
// `x5` hold the two words at `x0`. A form leaves no stack address behind.
#define JUMP "b"

// Each of `x1` to `x29`, at `x0`.
#define EACH_GENERAL(code)                                                                         \
    ".irp n, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23,"  \
    "24, 25, 26, 27, 28, 29; " code " x\\n, [x0, 8 * \\n]; .endr\n"
#define EACH_VECTOR(code) ".irp n, 0, 1, 2, 3, 4, 5, 6, 7; " code " q\\n, [x0, 272 + 16 * \\n]; .endr\n"
#define ADDRESS(to, name) "adrp " to ", " name "; add " to ", " to ", :lo12:" name "\n"

uint64_t stack_at_start, callers_registers[31];

__asm__(".pushsection .text\n"
        "run_form: mov x9, x0\n"
        ADDRESS("x0", "callers_registers") EACH_GENERAL("str") "str x30, [x0, 240]; mov x30, x9\n"
        ADDRESS("x0", "stack_at_start") "mov x1, sp; str x1, [x0]\n"
        ADDRESS("x0", "before") "ldr x1, [x0, 256]; msr nzcv, x1\n"
        EACH_VECTOR("ldr") EACH_GENERAL("ldr") "ldr x0, [x0]; br x30\n"
        "end_form: stp x0, x30, [sp, -16]!\n"
        ADDRESS("x0", "after") EACH_VECTOR("str") EACH_GENERAL("str")
        "ldp x1, x2, [sp], 16; str x1, [x0]; str x2, [x0, 240]; mrs x1, nzcv; str x1, [x0, 256]\n"
        ADDRESS("x1", "stack_at_start") "ldr x1, [x1]; sub x2, sp, x1; str x2, [x0, 264]; mov sp, x1\n"
        ADDRESS("x0", "callers_registers") EACH_GENERAL("ldr") "ldr x30, [x0, 240]; ret\n"
        ".popsection");

static void set_operands(uint64_t middle, const uint64_t *words) {
    uint64_t *x = before.general, negative_and_carry = 0xa0000000;
    x[0] = x[18] = middle, x[1] = middle - 64;
    x[2] = 3, x[3] = -2;
    x[4] = words[0], x[5] = words[1];
    before.flags = negative_and_carry;
}

// Loads and stores of each width, and across a line.
FORM("ldrb w6, [x0, 1]")
FORM("ldrsb x6, [x0, 2]")
FORM("ldrh w6, [x0, 6]")
FORM("ldrsh w6, [x0, 2]")
FORM("ldr w6, [x0, 4]")
FORM("ldrsw x6, [x0, 4]")
FORM("ldr x0, [x0, 8]")
FORM("ldur x6, [x0, -3]")
FORM("ldr xzr, [x0]")
FORM("strb w6, [x0, 1]")
FORM("strh w6, [x0, 2]")
FORM("str wzr, [x0]")
FORM("str x6, [x0, 16]")
FORM("stur x6, [x0, -5]")
FORM("ldtr x6, [x0, 8]")
FORM("sttrh w6, [x0]")

// Addresses.
FORM("ldr x6, [x0, 8]!")
FORM("ldr x6, [x0], -8")
FORM("strb w6, [x0, -1]!")
FORM("str w6, [x0], 4")
FORM("ldr x6, [x0, x2, lsl 3]")
FORM("ldrh w2, [x0, w3, sxtw 1]")
FORM("str x6, [x0, w2, uxtw]")
FORM("strb w6, [x0, x3]")
FORM("adr x6, .")
FORM("adrp x6, named; ldr x7, [x6, :lo12:named]")
FORM("ldr x6, 1f; b 2f; 1: .quad 0x1122334455667788; 2:")
FORM("ldrsw x18, 1f; b 2f; 1: .word -9; 2:")
FORM("ldr q0, 1f; b 2f; 1: .quad 5, 6; 2:")
FORM("ldr s1, 1f; b 2f; 1: .word 7; 2:")

// Pairs.
FORM("ldp x6, x7, [x0, -8]")
FORM("ldp w6, w7, [x0], 8")
FORM("ldpsw x6, x7, [x0, 8]!")
FORM("ldp x0, x1, [x0]")
FORM("ldnp x6, x7, [x0]")
FORM("stp x6, xzr, [x0, -16]!")
FORM("stp w6, w7, [x0, 4]")
FORM("stnp x6, x7, [x0]")

// Ordered and exclusive accesses.
FORM("ldar x6, [x0]")
FORM("ldarb w6, [x0]")
FORM("ldapr w6, [x0]")
FORM("ldapur x6, [x0, -8]")
FORM("ldapursh x6, [x0, 2]")
FORM("stlr x6, [x0]")
FORM("stlrh w6, [x0]")
FORM("stlur w6, [x0, -4]")
FORM("ldlar x6, [x0]")
FORM("stllr x6, [x0]")
FORM("1: ldxr x6, [x0]; add x6, x6, 1; stxr w7, x6, [x0]; cbnz w7, 1b")
FORM("1: ldaxrb w6, [x0]; stlxrb w7, w8, [x0]; cbnz w7, 1b")
FORM("1: ldaxp x6, x7, [x0]; stlxp w8, x7, x6, [x0]; cbnz w8, 1b")
FORM("1: ldxp w6, w7, [x0]; stxp w18, w7, w6, [x0]; cbnz w18, 1b")
FORM("ldxr x6, [x0]; clrex; stxr w7, x8, [x0]")

// Atomic updates.
FORM("swp x6, x7, [x0]")
FORM("swpalb w6, w6, [x0]")
FORM("ldadd w6, w7, [x0]")
FORM("ldclral x6, x7, [x0]")
FORM("ldeorh w6, w7, [x0]")
FORM("ldsetl x6, x0, [x0]")
FORM("ldsmax x6, x7, [x0]")
FORM("ldsminb w6, w7, [x0]")
FORM("ldumaxh w6, w7, [x0]")
FORM("ldumin w6, w7, [x0]")
FORM("stadd x6, [x0]")
FORM("cas x4, x6, [x0]")
FORM("casal x4, x6, [x1]")
FORM("casb w4, w6, [x0]")
FORM("casah w5, w6, [x0]")
FORM("cas wzr, w6, [x0]")
FORM("casp x4, x5, x6, x7, [x0]")
FORM("caspal x4, x5, x6, x7, [x1]")
FORM("lsr x5, x4, 32; casp w4, w5, w6, w7, [x0]")

// Vectors.
FORM("ldr b0, [x0]")
FORM("ldr h1, [x0, 2]")
FORM("ldr s2, [x0], 4")
FORM("ldr d3, [x0, x2, lsl 3]")
FORM("ldr q4, [x0, -16]!")
FORM("str q0, [x0]")
FORM("stur d1, [x0, -3]")
FORM("ldp q0, q1, [x0, -16]")
FORM("stp d2, d3, [x0], 16")
FORM("stp q4, q5, [x0]")
FORM("ld1 {v0.16b-v3.16b}, [x1], 64")
FORM("ld2 {v0.4s, v1.4s}, [x0], x2")
FORM("ld3 {v0.8b-v2.8b}, [x0]")
FORM("ld4 {v0.h-v3.h}[5], [x0]")
FORM("ld1 {v1.d}[1], [x0]")
FORM("ld1r {v0.4s}, [x0], 4")
FORM("ld2r {v0.8h, v1.8h}, [x0]")
FORM("st1 {v0.2d, v1.2d}, [x0], x3")
FORM("st4 {v0.16b-v3.16b}, [x1]")
FORM("st3 {v0.s-v2.s}[1], [x0], 12")
FORM("st1 {v2.b}[9], [x0]")
FORM("fmov x6, d1; ins v0.s[2], w6; tbl v2.16b, {v0.16b}, v3.16b")
FORM("scvtf d0, x2; scvtf d1, x3; fcmp d0, d1; fcsel d2, d0, d1, gt")

// The registers that the translator borrows.
FORM("ldr x6, [x18, 8]!")
FORM("ldr x18, [x18]")
FORM("str x18, [x1]")
FORM("ldp x16, x17, [x18]")
FORM("stp x17, x18, [x0]")
FORM("mov x16, x0; mov x17, 8; ldr x30, [x16, x17]")
FORM("add x18, x18, x2; madd x6, x18, x18, x18")
FORM("swp x18, x17, [x18]")
FORM("ld1 {v0.8b}, [x18], x2")
FORM("mov x18, 8; st1 {v0.8b}, [x0], x18")
FORM("adr x18, .")
FORM("cbz x18, 1f; add x6, x6, 1; 1:")
FORM("tbz x18, 0, 1f; add x6, x6, 1; 1:")
FORM("adr x18, 1f; br x18; add x6, x6, 1; 1:")

// Flags, across accesses.
FORM("ldr x6, [x0]; adcs x6, x6, x7")
FORM("cmp x4, x5; str x6, [x0]; csel x6, x4, x5, lo")
FORM("ccmp x2, 3, 0, mi; ldadd x6, x7, [x0]; cset w6, eq")
FORM("mrs x6, nzcv; msr nzcv, xzr")

// The stack.
FORM("stp x6, x7, [sp, -16]!")
FORM("str x6, [sp, -16]!; ldr x7, [sp], 16")
FORM("sub sp, sp, 32; str q0, [sp, 16]; ldr x6, [sp, 24]; add sp, sp, 32")

// Branches. Return addresses are the program's own.
FORM("b.mi 1f; add x6, x6, 1; 1:")
FORM("b.eq 1f; add x6, x6, 1; 1:")
FORM("cbnz w2, 1f; add x6, x6, 1; 1:")
FORM("tbnz x3, 63, 1f; add x6, x6, 1; 1:")
FORM("1: ldr x6, [x0], 8; subs x2, x2, 1; b.ne 1b")
FORM("1: sub x2, x2, 1; cbnz x2, 1b")
FORM("bl 1f; 1:")
FORM("bl 1f; b 2f; 1: ret; 2:")
FORM("adr x30, 1f; blr x30; add x6, x6, 1; 1:")
FORM("adr x16, 1f; br x16; add x6, x6, 1; 1:")
FORM("adr x7, 1f; ret x7; add x6, x6, 1; 1:")

// Barriers and hints.
FORM("dmb ish")
FORM("dmb ishld")
FORM("dmb ishst")
FORM("dsb sy")
FORM("isb")
FORM("yield")
FORM("bti c")
FORM("prfm pldl1keep, [x6]")
FORM("paciasp; autiasp")
