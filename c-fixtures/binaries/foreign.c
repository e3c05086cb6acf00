// Executables of kinds that moca-run cannot check. The Go one has only that linker's sections.
//
//@ 32-bit: gcc -m32 -nostdlib -static -DBARE | | error says=32-bit
//@ go: gcc -DGO | | error says='a Go '
//@ object-file: gcc -c | | error says=executable
#ifdef BARE
void _start(void) { __builtin_trap(); }
#else
int main(void) {}
#endif

#ifdef GO
__attribute__((section(".go.buildinfo"), aligned(16))) char build_info[32] = "\xff Go buildinf:";
__asm__(".pushsection .note.go.buildid, \"a\", @note; .balign 4; .long 4, 4, 4;"
        ".ascii \"Go\\0\\0none\"; .popsection");
#endif
