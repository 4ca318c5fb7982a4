/* Writes and deletes data files for the parent of a private daemon, which therefore needs neither
 * a cloud's library nor a second reading of the store's settings.
 *
 * The parent sends a frame with the file's key. To write, it goes on with the file's bytes in
 * frames, and an empty frame at the end; if that never comes, the file never appears. The answer is
 * a frame with {} or a problem. A problem may come at any time. */
#pragma once

#include "dw/store.h"

/* Each takes over `socket`, and works on a thread of its own. `store` must stay open for good. */
void dw_upload_start_write(dw_store *store, int socket);
void dw_upload_start_delete(dw_store *store, int socket);

size_t dw_uploads_active(void);
