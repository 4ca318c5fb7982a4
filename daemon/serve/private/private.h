/* `serve --private`: the daemon as the child of one process, such as Python's deltawarden.open().
 *
 * Standard input is one end of a Unix socket pair, whose other end only the parent has. Nothing
 * listens, so there is no name for another user to open, and none to clean up.
 *
 *   1. The parent sends a configuration with one table, as a frame (frames.h).
 *   2. The child answers with a frame that holds the table's location. Or it fails to start, like
 *      any command.
 *   3. The parent sends requests of one byte. All but the last come with the descriptor of a new
 *      socket, on which the rest is said:
 *        'h'  a connection that speaks HTTP
 *        'w'  write a file (uploads.h)
 *        'd'  delete a file (uploads.h)
 *        'q'  cancel the jobs, finish the requests, write a checkpoint if one is due, and exit
 *
 * The child also ends when its parent does. It ignores SIGINT and SIGHUP, and systemd. */
#pragma once

#include "serve/common/settings.h"

/* Returns only if it cannot start. Call it with SIGPIPE ignored. */
dw_code dw_serve_private(const dw_serve_options *options, dw_error *err) DW_CHECKED;
