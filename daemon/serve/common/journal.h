/* The daemon's log: one line an event, on standard error. Any thread may write. */
#pragma once

#include "dw/findings.h"

#include <syslog.h>

/* What a line is about. Members that are NULL are left out. */
typedef struct {
    const char *table;
    const int64_t *version;
    const char *caller;
    const char *verdict;
    const char *code;
    const char *column;
    const char *peer;
    const char *route;
    const char *hint;
} dw_journal_fields;

/* Who asked, and for what. Each member may be NULL. */
typedef struct {
    const char *caller; /* the token's name */
    const char *peer;   /* an address, or "uid N pid N" */
    const char *route;  /* the method and the path */
    const char *table;
} dw_asker;

/* Lines are text with a time, text with a journal priority if systemd reads them, or JSON. */
void dw_journal_configure(bool json);

/* `priority` is LOG_ERR, LOG_WARNING, LOG_NOTICE or LOG_INFO. `fields` may be NULL. */
void dw_journal(int priority, const dw_journal_fields *fields, const char *format, ...)
    DW_PRINTF(3, 4);
void dw_journal_error(const char *table, const char *doing, const dw_error *err);
void dw_journal_finding(const char *table, const dw_finding *finding);

/* Logs the reply or the problem that a write ended with. */
void dw_journal_outcome(const dw_asker *asker, const char *operation, const json_t *reply);
