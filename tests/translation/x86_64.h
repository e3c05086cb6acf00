// The x86-64 forms. `rdi`, `rsi` and `r12` point into the arena, `rcx` and `r13` are small, and `rax`
// and `rdx` hold the two words at `rdi`. A form leaves no flag undefined, and no stack address behind.
#define JUMP "jmp"

#define EACH_GENERAL(code)                                                                         \
    ".set at, 0; .irp r, rax, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15\n" \
    code "; .set at, at + 8; .endr\n"
#define EACH_VECTOR(code) ".irp n, 0, 1, 2, 3; " code "; .endr\n"

uint64_t stack_at_start;
_Thread_local uint64_t own_word;

__asm__(".pushsection .text\n"
        "run_form: .irp r, rbx, rbp, r12, r13, r14, r15, rdi; push %\\r; .endr\n"
        "mov %rsp, stack_at_start(%rip); pushq before+256(%rip); popfq\n"
        EACH_VECTOR("vmovdqu before+272+32*\\n(%rip), %ymm\\n")
        EACH_GENERAL("mov before+at(%rip), %\\r")
        "jmp *(%rsp)\n"
        "end_form:\n"
        EACH_GENERAL("mov %\\r, after+at(%rip)")
        EACH_VECTOR("vmovdqu %ymm\\n, after+272+32*\\n(%rip)")
        "pushfq; pop %rax; and $0xcc5, %eax; mov %rax, after+256(%rip)\n"
        "sub stack_at_start(%rip), %rsp; mov %rsp, after+264(%rip); mov stack_at_start(%rip), %rsp\n"
        ".irp r, rdi, r15, r14, r13, r12, rbp, rbx; pop %\\r; .endr; vzeroupper; ret\n"
        ".popsection");

static void set_operands(uint64_t middle, const uint64_t *words) {
    enum { RAX, RCX, RDX, RSI = 5, RDI, R12 = 11, R13, CARRY_SIGN_OVERFLOW = 0x881 };
    uint64_t *general = before.general;
    general[RDI] = general[R12] = middle, general[RSI] = middle - 64;
    general[RCX] = 3, general[R13] = -2;
    general[RAX] = words[0], general[RDX] = words[1];
    before.flags = CARRY_SIGN_OVERFLOW;
}

// Loads and stores of each width, and across a line.
FORM("movb (%rdi), %bl")
FORM("movb 1(%rdi), %ah")
FORM("movw (%rdi), %cx")
FORM("movl (%rsi), %edx")
FORM("movq 8(%rdi), %r8")
FORM("movq -3(%rdi), %rcx")
FORM("movsbq 2(%rdi), %rax")
FORM("movzwl (%rdi), %edi")
FORM("movslq 4(%rdi), %r15")
FORM("movbe (%rdi), %rbx")
FORM("movb %dh, (%rdi)")
FORM("movw %cx, 1(%rdi)")
FORM("movl $-7, 4(%rdi)")
FORM("movq %rbx, (%rdi)")
FORM("movq %rcx, -5(%rdi)")
FORM("movnti %rbx, (%rdi)")
FORM("setc (%rdi)")

// Addresses.
FORM("mov 8(%rdi,%rcx,8), %rcx")
FORM("mov %rbx, (%r12,%r13,4)")
FORM("mov %rax, -64(%r12)")
FORM("mov (%edi,%ecx,2), %ebx")
FORM("lea 8(%rdi,%rcx), %rax")
FORM("mov named(%rip), %rsi")
FORM("mov %rsi, named+8(%rip)")
FORM("addl $5, named(%rip)")
FORM("lea named(%rip), %rbx")
FORM("mov named(,%rcx,8), %rdx")
FORM("movabs named, %rax")
FORM("imul $3, named(%rip), %rdi; test %rdi, %rdi")
FORM("lock cmpxchg16b named(%rip)")
FORM("mulx named(%rip), %rsi, %rdi")
FORM("mov %rbx, %fs:own_word@tpoff; mov %fs:own_word@tpoff, %rcx")

// Arithmetic on memory, with the flags live before or after it.
FORM("add (%rdi), %rbx")
FORM("adc %rbx, (%rdi)")
FORM("sbb (%rsi), %ecx")
FORM("incb (%rdi)")
FORM("negw (%rdi)")
FORM("notq (%rdi)")
FORM("cmp %rax, (%rdi)")
FORM("testb $128, (%rdi)")
FORM("rclq (%rdi)")
FORM("shlq %cl, (%rdi); test %eax, %eax")
FORM("cmovc (%rsi), %rbx")
FORM("cmovnc (%rsi), %ebx")
FORM("adcx (%rdi), %rbx")
FORM("mulq (%rsi); test %eax, %eax")
FORM("xor %edx, %edx; divq (%rsi); test %eax, %eax")
FORM("popcnt (%rdi), %rbx")
FORM("crc32b (%rdi), %ebx")
FORM("mov (%rdi), %rbx; seto %cl; lahf")

// Atomic updates.
FORM("xchg %rbx, (%rdi)")
FORM("xchg %ch, (%rdi)")
FORM("lock xadd %ebx, (%rdi)")
FORM("lock xadd %rdi, (%rdi)")
FORM("lock incw (%rdi)")
FORM("lock orb $3, (%rdi)")
FORM("lock sbb %rcx, (%rdi)")
FORM("lock negq (%rdi)")
FORM("lock cmpxchg %rbx, (%rdi)")
FORM("lock cmpxchg %rbx, (%rsi)")
FORM("lock cmpxchg %bl, (%rdi)")
FORM("lock cmpxchg %ebx, (%rsi)")
FORM("cmpxchg %rbx, (%rdi)")
FORM("xadd %cx, (%rdi)")
FORM("lock cmpxchg8b (%rdi)")
FORM("mov 4(%rdi), %edx; lock cmpxchg8b (%rdi)")
FORM("lock cmpxchg16b (%rdi)")
FORM("lock cmpxchg16b (%rsi)")
FORM("lock btsq %r13, (%rdi); sbb %eax, %eax")
FORM("btcl %ecx, (%rdi); sbb %eax, %eax")
FORM("lock btrw $19, (%rdi); sbb %eax, %eax")

// Strings.
FORM("movsb")
FORM("movsq")
FORM("rep movsl")
FORM("std; rep movsw; cld")
FORM("lea 1(%rsi), %rdi; rep movsb")
FORM("stosw")
FORM("rep stosq")
FORM("xor %ecx, %ecx; rep stosb")
FORM("lodsb")
FORM("lodsl")
FORM("std; lodsq; cld")
FORM("cmpsb")
FORM("mov %rdi, %rsi; repe cmpsq")
FORM("repne cmpsw")
FORM("scasq")
FORM("repne scasb")
FORM("repe scasl")

// The stack.
FORM("pushq (%rdi); popq (%rsi)")
FORM("pushq named(%rip); pop %rbx")
FORM("pushw $5; popw (%rdi)")
FORM("push %rbx")
FORM("pushfq; clc; popfq")
FORM("push %rbp; mov %rsp, %rbp; sub $32, %rsp; leave; test %eax, %eax")
FORM("mov %rbx, -128(%rsp); mov (%rdi), %rax; lock incq (%rsi); mov -128(%rsp), %rcx")

// Branches. Return addresses are the program's own.
FORM("jc 1f; inc %rbx; 1:")
FORM("jz 1f; inc %rbx; 1:")
FORM("1: adc (%rdi), %rbx; loop 1b")
FORM("1: cmp (%rdi), %rax; loope 1b")
FORM("jrcxz 1f; inc %rbx; 1:")
FORM("xor %ecx, %ecx; jrcxz 1f; inc %rbx; 1:")
FORM("1: incq (%rdi); dec %ecx; jnz 1b")
FORM("call 1f; 1: pop %rbx; test %eax, %eax")
FORM("push %rax; call 1f; test %eax, %eax; jmp 2f; 1: ret $8; 2:")
FORM("call 1f; adc %rbx, %rbx; jmp 2f; 1: cmp (%rsi), %rax; ret; 2:")
FORM("lea 1f(%rip), %rcx; jmp *%rcx; inc %rbx; 1:")
FORM("movq $1f, (%rdi); jmp *(%rdi); inc %rbx; 1:")
FORM("movq $1f, named(%rip); call *named(%rip); 1: pop %rbx; test %eax, %eax")
FORM("mov $1f, %eax; call *%rax; 1: pop %rdx; test %eax, %eax")

// Vectors and x87.
FORM("movd (%rdi), %xmm0")
FORM("movhps (%rsi), %xmm1")
FORM("movdqa (%rdi), %xmm2")
FORM("movups %xmm3, -7(%rdi)")
FORM("movntdq %xmm0, (%rdi)")
FORM("paddb (%rdi), %xmm1")
FORM("pinsrw $3, (%rdi), %xmm0")
FORM("pextrb $9, %xmm1, (%rdi)")
FORM("vmovdqu -9(%rdi), %ymm0")
FORM("vmovdqa %ymm1, (%rdi)")
FORM("vpxor named(%rip), %ymm1, %ymm2")
FORM("vpbroadcastw (%rdi), %ymm3")
FORM("vextracti128 $1, %ymm2, (%rdi)")
FORM("ptest (%rdi), %xmm0")
FORM("vpmaskmovd (%rdi), %ymm1, %ymm0")
FORM("vpmaskmovq %ymm0, %ymm2, (%rdi)")
FORM("maskmovdqu %xmm1, %xmm0")
FORM("vpsrld $29, %ymm1, %ymm1; vpgatherdd %ymm2, (%rsi,%ymm1,4), %ymm0")
FORM("vpsrlq $61, %ymm1, %ymm1; vpgatherqq %ymm3, 8(%rsi,%ymm1,8), %ymm0")
FORM("fildq (%rdi); fstpt (%rsi)")
FORM("fldt (%rsi); fstpl (%rdi)")
FORM("stmxcsr (%rdi); ldmxcsr (%rdi)")

// Fences and hints.
FORM("mfence")
FORM("sfence")
FORM("lfence")
FORM("pause")
FORM("nopw 0(%rax,%rax)")
FORM("prefetcht0 (%rbx)")
FORM("clflush (%rdi)")
FORM("endbr64")
