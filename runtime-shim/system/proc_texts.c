/* The files of /proc that tell of the modelled process or one of its threads, in the forms of proc(5).
 * The real figures on memory would count the shim and differ between runs, so these are fixed. */
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>

#include "base/text.h"
#include "descriptor_table.h"
#include "signals.h"
#include "world.h"

#define MOST_TEXT 16384
#define MOST_LOOKS 100
#define TICK (NANOSECONDS / 100)
#define MOST_CAPABILITIES 64
/* In KiB. */
enum { MAPPED = 65536, RESIDENT = RESIDENT_KIB, FROM_FILES = 4096, DATA = 32768, STACK = 132, CODE = 1024, LIBRARIES = 4096 };
#define PAGES(kibibytes) ((kibibytes) * 1024 / PAGE_BYTES)

static char *append_digits(char *to, uint64_t number, uint32_t bits, uint32_t count)
{
	while (count--)
		*to++ = "0123456789abcdef"[number >> count * bits & (BIT(bits) - 1)];
	return append(to, "");
}

static char *line(char *to, const char *name, uint64_t number)
{
	return append(append_number(append(append(to, name), ":\t"), number), "\n");
}

static char *set_line(char *to, const char *name, uint64_t set)
{
	return append(append_digits(append(append(to, name), ":\t"), set, 4, 16), "\n");
}

static char *size_line(char *to, const char *name, uint64_t kibibytes)
{
	char number[24];
	to = append(append(to, name), ":\t");
	for (long width = append_number(number, kibibytes) - number; width < 8; width++)
		*to++ = ' ';
	return append(append(to, number), " kB\n");
}

static char *id_line(char *to, const char *name, uint32_t id)
{
	to = append(to, name);
	for (int i = 0; i < 4; i++)
		to = append_number(append(to, "\t"), id);
	return append(to, "\n");
}

static char *append_name(char *to, uint32_t thread, bool escapes)
{
	value_t name = attribute_of(thread, ATTRIBUTE_NAME);
	for (const char *at = (const char *)&name; *at; at++)
		to = append(to, escapes && *at == '\n' ? "\\n" : escapes && *at == '\\' ? "\\\\" : (char[]){*at, 0});
	return append(to, "");
}

static char *append_ranges(char *to, uint64_t set)
{
	while (set) {
		uint32_t first = __builtin_ctzll(set), count = __builtin_ctzll(~(set >> first));
		to = append_number(to, first);
		to = count > 1 ? append_number(append(to, "-"), first + count - 1) : to;
		set &= -BIT(first + count);
		to = append(to, set ? "," : "");
	}
	return to;
}

static char *append_identity(char *to, uint32_t thread)
{
	to = append_name(append(to, "Name:\t"), thread, true);
	to = append(append_digits(append(to, "\nUmask:\t"), creation_mask(), 3, 4), "\nState:\t");
	to = append(to, is_alive(thread) ? "R (running)\n" : "Z (zombie)\n");
	to = line(line(line(to, "Tgid", PROCESS_ID), "Ngid", 0), "Pid", PROCESS_ID + thread);
	to = line(line(to, "PPid", PROCESS_ID - 1), "TracerPid", 0);
	to = id_line(id_line(to, "Uid:", own_user()), "Gid:", own_group());
	to = append(append_groups(append(line(to, "FDSize", descriptor_end()), "Groups:\t")), " \n");
	to = line(line(to, "NStgid", PROCESS_ID), "NSpid", PROCESS_ID + thread);
	return line(line(to, "NSpgid", PROCESS_ID), "NSsid", PROCESS_ID - 1);
}

static char *append_memory(char *to)
{
	to = size_line(size_line(to, "VmPeak", MAPPED), "VmSize", MAPPED);
	to = size_line(size_line(to, "VmLck", 0), "VmPin", 0);
	to = size_line(size_line(to, "VmHWM", RESIDENT), "VmRSS", RESIDENT);
	to = size_line(size_line(size_line(to, "RssAnon", RESIDENT - FROM_FILES), "RssFile", FROM_FILES), "RssShmem", 0);
	to = size_line(size_line(to, "VmData", DATA), "VmStk", STACK);
	to = size_line(size_line(to, "VmExe", CODE), "VmLib", LIBRARIES);
	return size_line(size_line(size_line(to, "VmPTE", 64), "VmSwap", 0), "HugetlbPages", 0);
}

static char *append_signals(char *to, uint32_t thread)
{
	to = append_number(append(to, "SigQ:\t"), count_pending(thread) + count_pending(NO_THREAD));
	to = append(append_number(append(to, "/"), soft_limit(RLIMIT_SIGPENDING)), "\n");
	to = set_line(set_line(to, "SigPnd", pending_for(thread)), "ShdPnd", pending_for(NO_THREAD));
	return set_line(set_line(set_line(to, "SigBlk", mask_of(thread)), "SigIgn", ignored_signals()), "SigCgt", handled_signals());
}

static char *append_capabilities(char *to)
{
	uint64_t bound = 0;
	for (int capability = 0; capability < MOST_CAPABILITIES; capability++)
		bound |= kernel(SYS_prctl, PR_CAPBSET_READ, capability) == 1 ? BIT(capability) : 0;
	uint64_t held = own_user() ? 0 : bound;
	to = set_line(set_line(set_line(to, "CapInh", 0), "CapPrm", held), "CapEff", held);
	return line(line(set_line(set_line(to, "CapBnd", bound), "CapAmb", 0), "NoNewPrivs", 0), "Seccomp", 0);
}

static char *append_status(char *to, uint32_t thread)
{
	uint64_t allowed = attribute_of(thread, ATTRIBUTE_AFFINITY);
	to = line(line(append_memory(append_identity(to, thread)), "CoreDumping", 0), "Threads", count_threads());
	to = append_capabilities(append_signals(to, thread));
	to = append_digits(append(to, "Cpus_allowed:\t"), allowed, 4, (PROCESSORS + 3) / 4);
	to = append_ranges(append(to, "\nCpus_allowed_list:\t"), allowed);
	to = append(to, "\nMems_allowed:\t00000000,00000001\nMems_allowed_list:\t0\n");
	return line(line(to, "voluntary_ctxt_switches", 0), "nonvoluntary_ctxt_switches", 0);
}

static char *append_fields(char *to, const int64_t *fields, size_t count)
{
	for (size_t i = 0; i < count; i++)
		to = append_number(append(to, fields[i] < 0 ? " -" : " "), fields[i] < 0 ? -fields[i] : fields[i]);
	return to;
}
#define FIELDS(to, ...) append_fields(to, (const int64_t[]){__VA_ARGS__}, LENGTH(((const int64_t[]){__VA_ARGS__})))

static char *append_stat(char *to, uint32_t thread, bool is_whole)
{
	const uint64_t standard = BIT(31) - 1;
	union schedule schedule = schedule_of(thread);
	uint64_t used = is_whole ? time_on(CLOCK_PROCESS_CPUTIME_ID) : thread == self->id ? time_on(CLOCK_THREAD_CPUTIME_ID) : 0;
	to = append_name(append(append_number(to, PROCESS_ID + thread), " ("), thread, false);
	to = append(to, is_alive(thread) ? ") R" : ") Z");
	to = FIELDS(to, PROCESS_ID - 1, PROCESS_ID, PROCESS_ID - 1, 0, -1, 0, 0, 0, 0, 0, used / TICK, 0, 0, 0);
	to = FIELDS(to, schedule.priority ? -1 - schedule.priority : 20 + schedule.nice, schedule.nice);
	uint32_t threads = count_threads();
	to = FIELDS(to, threads, 0, 0, MAPPED * 1024, PAGES(RESIDENT));
	to = FIELDS(append_number(append(to, " "), soft_limit(RLIMIT_RSS)), 0, 0, main_stack_start(), 0, 0);
	to = FIELDS(to, pending_for(thread) & standard);
	to = FIELDS(to, mask_of(thread) & standard);
	to = FIELDS(to, ignored_signals() & standard);
	to = FIELDS(to, handled_signals() & standard, 0, 0, 0, thread ? -1 : SIGCHLD);
	to = FIELDS(to, processor_of(thread), schedule.priority, schedule.policy, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
	return append(to, "\n");
}

static char *append_text(char *to, const struct original *file)
{
	bool is_whole = original_of(file->parent)->role == ROLE_PROCESS;
	if (file->role == ROLE_NAME)
		return append(append_name(to, file->number, false), "\n");
	if (is_same(file->name, "statm"))
		return append(FIELDS(append_number(to, PAGES(MAPPED)), PAGES(RESIDENT), PAGES(FROM_FILES), PAGES(CODE), 0,
				     PAGES(DATA + STACK), 0), "\n");
	/* No thread is ever shown as asleep, so a loop that waits for that must not pass for a livelock. */
	if (!is_whole && file->number != self->id && ++this_task->looks_at_others > MOST_LOOKS)
		refuse(REFUSE_SPECIAL_FILE, 0);
	return is_same(file->name, "stat") ? append_stat(to, file->number, is_whole) : append_status(to, file->number);
}

/* As in Linux, a read from the start makes the text, and later ones go on in the same. */
__attribute__((noinline)) int64_t read_proc_text(const struct open *open, struct cursor *cursor, uint64_t offset)
{
	struct text kept;
	GET_ALL(kept, open->description->text);
	if (!offset || !kept.length) {
		char text[MOST_TEXT];
		kept.length = append_text(text, original_of(open->target)) - text;
		kept.address = kept.address ?: (uint64_t)new_state(MOST_TEXT);
		write_bytes(kept.address, text, kept.length, INTERNALLY);
		PUT_ALL(open->description->text, kept);
	}
	uint64_t size = MIN(cursor->left, kept.length - MIN(offset, kept.length));
	scatter(cursor, kept.address + offset, size);
	return size;
}
