/* What the modelled kernel tells the standard streams. */
#pragma once

#include "runtime.h"

/* Comes before each call, with which the thread may pass its work on to another. */
void share_changed_streams(void);
/* The descriptor no longer leads to the captured output. */
void note_redirection(int descriptor);
