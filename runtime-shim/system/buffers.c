/* Copies to and from the list of buffers that a call names. */
#include <sys/uio.h>

#include "files.h"

/* The most that Linux moves in one call. */
#define MOST_BYTES 0x7ffff000ull

int64_t read_vector(struct part *parts, uint64_t vector, uint64_t count)
{
	if (count > MOST_PARTS)
		return -EINVAL;
	for (uint64_t i = 0; i < count; i++) {
		struct iovec given;
		COPY_IN(given, vector + i * sizeof given);
		if ((int64_t)given.iov_len < 0)
			return -EINVAL;
		parts[i] = (struct part){(uint64_t)given.iov_base, given.iov_len, NULL};
	}
	return 0;
}

struct cursor cursor_over(const struct part *parts, uint32_t count)
{
	struct cursor cursor = {.part = parts};
	for (uint32_t i = 0; i < count; i++)
		cursor.left += MIN(parts[i].size, MOST_BYTES - cursor.left);
	return cursor;
}

struct part next_part(struct cursor *cursor, uint64_t most)
{
	for (; cursor->used == cursor->part->size; cursor->used = 0)
		cursor->part++;
	const struct part *whole = cursor->part;
	struct part part = {whole->address + cursor->used, MIN(most, whole->size - cursor->used), NULL};
	if (whole->text)
		part.text = whole->text + cursor->used;
	cursor->used += part.size;
	cursor->left -= part.size;
	return part;
}

#define FOR_EACH_PART(piece, done) \
	struct part piece; \
	for (uint64_t done = 0; done < size && (piece = next_part(cursor, size - done), true); done += piece.size)

void scatter(struct cursor *cursor, uint64_t from, uint64_t size)
{
	FOR_EACH_PART(piece, done)
		move_bytes(piece.address, from + done, piece.size, PLAINLY, INTERNALLY);
}

void gather(uint64_t to, struct cursor *cursor, uint64_t size)
{
	FOR_EACH_PART(piece, done) {
		if (piece.text)
			write_bytes(to + done, piece.text, piece.size, INTERNALLY);
		else
			move_bytes(to + done, piece.address, piece.size, INTERNALLY, PLAINLY);
	}
}

void scatter_bytes(struct cursor *cursor, const void *from, uint64_t size)
{
	FOR_EACH_PART(piece, done)
		write_bytes(piece.address, (const char *)from + done, piece.size, PLAINLY);
}

void gather_bytes(void *to, struct cursor *cursor, uint64_t size)
{
	FOR_EACH_PART(piece, done) {
		if (piece.text)
			memcpy((char *)to + done, piece.text, piece.size);
		else
			read_bytes((char *)to + done, piece.address, piece.size, PLAINLY);
	}
}
