/* What the files of this folder call in each other. The clouds' drivers use only cloud.h. */
#pragma once

#include "remote/cloud.h"

/* Sets the request's cause and fault from its reply. */
void dw_cloud_request_diagnose(dw_cloud_request *request);
/* The error for a cause other than DW_CAUSE_NONE. */
dw_code dw_cloud_request_explain(const dw_cloud_request *request, dw_error *err);

dw_code dw_remote_get(dw_store *store, const char *key, int64_t limit, dw_buf *out, dw_error *err);
dw_code dw_remote_stat(dw_store *store, const char *key, dw_file_info *out, dw_error *err);
dw_code dw_remote_open_reader(dw_store *store, const char *key, int64_t size_hint, dw_reader **out,
                              dw_error *err);
/* Reads "bytes FIRST-LAST/TOTAL". False if it is malformed or inconsistent. */
bool dw_parse_content_range(const char *text, int64_t *first, int64_t *size, int64_t *total);

dw_code dw_remote_list(dw_store *store, const dw_list_query *query, dw_listing *out, dw_error *err);
/* What a listing says of one key, which works for an archived file too. */
dw_code dw_remote_stat_by_listing(dw_remote *remote, const char *key, dw_file_info *out,
                                  dw_error *err) DW_CHECKED;

/* Checks the key and, once for each store, that a second create of one key is refused. */
dw_code dw_remote_prepare_write(dw_remote *remote, const char *key, dw_error *err) DW_CHECKED;
void dw_remote_remove_probe(dw_remote *remote); /* one try, if a probe is left over */
/* Sends `body` as the whole of the request's object. */
dw_code dw_remote_put(dw_cloud_request *request, dw_str body, dw_error *err) DW_CHECKED;
dw_code dw_remote_put_if_absent(dw_store *store, const char *key, dw_str body, dw_put_outcome *out,
                                dw_error *err);
dw_code dw_remote_replace(dw_store *store, const char *key, dw_str body, dw_error *err);
dw_code dw_remote_remove(dw_store *store, const char *key, dw_error *err);
dw_code dw_remote_remove_many(dw_store *store, const char *const *keys, size_t count,
                              dw_error *err);

size_t dw_remote_part_size(int64_t source_size); /* for a copy of a file of that size */
dw_code dw_remote_create_writer(dw_store *store, const char *key, dw_writer **out, dw_error *err);
