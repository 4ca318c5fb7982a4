/* Small Delta logs in a memory store. JSON is written with ' in place of ". */
#pragma once

#include "dw/snapshot.h"

#define owned_store dw_cleanup(dw_store_closep) dw_store

#define LOG_PROTOCOL "{'protocol':{'minReaderVersion':1,'minWriterVersion':2}}\n"
#define LOG_METADATA(properties)                                                                   \
    "{'metaData':{'id':'t','format':{'provider':'parquet'},'partitionColumns':[],'schemaString':"  \
    "'{\\'type\\':\\'struct\\',\\'fields\\':[{\\'name\\':\\'id\\',\\'type\\':\\'long\\'}]}',"      \
    "'configuration':{" properties "}}}\n"
#define LOG_START LOG_PROTOCOL LOG_METADATA("")
#define LOG_ADD_WITH(path, more)                                                                   \
    "{'add':{'path':'" path "','partitionValues':{},'size':10,'modificationTime':1,"               \
    "'dataChange':true" more "}}\n"
#define LOG_ADD(path) LOG_ADD_WITH(path, "")
/* Its tombstone expires in the year 2255. */
#define LOG_REMOVE_WITH(path, more)                                                                \
    "{'remove':{'path':'" path "','deletionTimestamp':9000000000000,'dataChange':true" more "}}\n"
#define LOG_REMOVE(path) LOG_REMOVE_WITH(path, "")
#define LOG_VECTOR(offset)                                                                         \
    ",'deletionVector':{'storageType':'u','pathOrInlineDv':'dv','offset':" #offset                 \
    ",'sizeInBytes':4,'cardinality':2}"

/* With real quotes; valid until the next call. */
dw_str log_json(const char *text);

void log_commit(dw_store *store, int64_t version, const char *text);
/* "_delta_log/<version><suffix>", valid until the next call. */
const char *log_key(int64_t version, const char *suffix);
void log_delete(dw_store *store, int64_t version, const char *suffix);

/* Commits 0 to `last`, where version N adds the file "fN". */
dw_store *log_with_commits(int64_t last);

/* "version: live paths, sorted [warning codes]", or "error id: message". It checks that the scan
 * agrees with the snapshot. Valid until the next call. */
const char *log_describe(dw_store *store, int64_t version);
