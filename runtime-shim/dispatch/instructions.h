/* The program's own memory instructions. */
#pragma once

#include "base/runtime.h"

void access_pieces(const Site *site, uint64_t address, uint32_t size);
/* The first ends the update that an exclusive load began; the second fails its store too. */
void close_exclusive(void);
void clear_exclusive(void);
void access_site(const Site *site, uint64_t address);
