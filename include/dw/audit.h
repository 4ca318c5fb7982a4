/* The audit: a table's retained history through the gate. It only reads. */
#pragma once

#include "dw/findings.h"
#include "dw/policy.h"
#include "dw/store.h"

typedef struct {
    bool deep;         /* also read the footers of live files */
    int64_t since;     /* the first version to replay; 0 for all that are retained */
    bool skip_commits; /* check only the newest snapshot */
    /* With `deep`, open only about this many files, and those that are missing; 0 for all. It is
     * ignored if a commit has an error, since only all the files can show that it is mended. */
    size_t sample_files;
    dw_policy policy;
} dw_audit_request;

/* Adds to *out. A past commit's error that has been mended is a note; to tell, live footers are
 * read even without `deep`. An error means that the table could not be read at all. */
dw_code dw_audit(dw_store *store, const dw_audit_request *request, dw_findings *out, dw_error *err)
    DW_CHECKED;
