/* execve before the first thread. The shim tells the controller what is to run, and that starts a
 * new check (check/exec.rs). So it is refused if more than a directory would have to carry over. */
#include "base/text.h"
#include "descriptor_table.h"
#include "events/events.h"
#include "signals.h"
#include "world.h"

static void send_text(const char *text)
{
	emit_output(LABEL_INTERNAL, text, length_of(text) + 1);
}

/* An entry has a mark before it, and an empty text ends the list. */
static void send_list(uint64_t list)
{
	char part[256];
	for (uint64_t text; list && (COPY_IN(text, list), text); list += sizeof text) {
		emit_output(LABEL_INTERNAL, "+", 1);
		for (uint32_t size = 0, is_more = true; is_more; size = 0) {
			while (size < sizeof part && is_more)
				is_more = part[size++] = load(text++, 1, PLAINLY, NULL);
			emit_output(LABEL_INTERNAL, part, size);
		}
	}
	send_text("");
}

static bool has_first_descriptors(void)
{
	struct open open;
	int kept = 0;
	for (int descriptor = 0; (descriptor = next_descriptor(descriptor)) >= 0; descriptor++) {
		if (closes_on_exec(descriptor))
			continue;
		if (descriptor > 2 || !find_open(descriptor, &open) || (int)open.kind != KIND_STDIN + descriptor)
			return false;
		kept++;
	}
	return kept == 3;
}

static bool is_as_at_start(void)
{
	return has_first_descriptors() && !has_changed_tree && !has_taken_input() && !has_timers() && !has_changed_process() &&
	       !this_task->inherited.blocked_signals && !ignored_signals() &&
	       attribute_of(self->id, ATTRIBUTE_AFFINITY) == BIT(PROCESSORS) - 1;
}

static bool is_program(node_t node)
{
	char start[4];
	struct cursor cursor = cursor_over(&(struct part){scratch(), sizeof start, NULL}, 1);
	if (read_file(node, &cursor, 0) != sizeof start)
		return false;
	COPY_IN(start, scratch());
	return (start[0] == '#' && start[1] == '!') || (start[0] == 0x7f && start[1] == 'E');
}

int64_t exec_syscall(uint64_t number, const uint64_t *arguments)
{
	char path[PATH_MAX];
	struct place place;
	if (number != SYS_execve || !starting_up)
		return NOT_EMULATED;
	int64_t error = find(AT_FDCWD, arguments[0], 0, &place);
	if (error)
		return error;
	if (type_of(place.node) != S_IFREG || check_access(place.node, X_OK))
		return -EACCES;
	if (!is_program(place.node))
		return -ENOEXEC;
	if (!is_as_at_start() || path_of(working_directory(), path) < 0)
		refuse(REFUSE_INHERITANCE, 0);
	/* From here on the old program is gone, as when Linux meets a bad address late. */
	self->progress.on_bad_address = NULL;
	send_text(path);
	read_path(path, arguments[0]);
	send_text(path);
	send_list(arguments[1]);
	send_list(arguments[2]);
	refuse(REFUSE_CALL, 0);
}
