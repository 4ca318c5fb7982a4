#include "check.h"
#include "log_files.h"
#include "memory_store.h"

static dw_commit parse(const char *text, dw_strictness strictness)
{
    dw_commit commit;
    dw_error err;
    REQUIRE_OK(dw_commit_parse(log_json(text), strictness, &commit, &err), &err);
    return commit;
}

static void check_refused(const char *text, dw_strictness strictness, const char *message)
{
    dw_commit commit;
    dw_error err = {0};
    CHECK_INT(dw_commit_parse(log_json(text), strictness, &commit, &err),
              strictness == DW_STRICT ? DW_INVALID : DW_CORRUPT);
    CHECK_CONTAINS(err.message, message);
    CHECK(err.hint[0]);
}

static void check_printed(dw_buf *out, const char *expected)
{
    CHECK_STR(dw_buf_str(out), log_json(expected).data);
    dw_buf_free(out);
}

TEST(every_line_is_kept_as_written)
{
    dw_cleanup(dw_commit_free) dw_commit commit =
        parse("{'commitInfo':{'operation':'WRITE','inCommitTimestamp':7}}\r\n\n"
              "{ 'future' : 1e400 }\n" LOG_START "{'txn':{'appId':'job','version':3}}\n"
              "{'domainMetadata':{'domain':'d','configuration':'{\\'a\\':1}','removed':false}}",
              DW_STRICT);
    REQUIRE(commit.actions.count == 6);
    CHECK_INT(commit.actions.items[1].kind, DW_ACTION_UNKNOWN);
    CHECK_INT((int64_t)commit.actions.items[1].line_number, 3);
    CHECK_STR(commit.actions.items[1].line, "{ \"future\" : 1e400 }");
    CHECK_STR(commit.operation, "WRITE");
    CHECK_INT(commit.in_commit_timestamp, 7);
    CHECK_INT(commit.timestamp_ms, DW_NO_VALUE);
    CHECK_INT(commit.txns.items[0].version, 3);
    CHECK_STR(commit.domains.items[0].configuration, "{\"a\":1}");
    CHECK(dw_type_find(dw_schema_root(commit.metadata->schema), DW_STR("id")));
}

TEST(an_add_is_printed_again_with_all_that_it_had)
{
    static const char line[] =
        "{'add':{'path':'city=New%20York/é','partitionValues':{'city':null},'size':5,"
        "'modificationTime':6,'dataChange':true,'stats':'{\\'n\\':999999999999999999999}',"
        "'tags':{'k':'v'}" LOG_VECTOR(1) ",'baseRowId':0,'defaultRowCommitVersion':2,"
                                         "'clusteringProvider':'liquid','future':[1.10]}}\n";
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_commit commit = parse(line, DW_STRICT);
    dw_file_action add = dw_file_copy(&commit.adds.items[0], &arena);
    dw_commit_free(&commit);
    log_json("overwrites the text that was parsed");

    dw_buf out = {0};
    CHECK_STR(add.vector->id, "udv@1");
    CHECK_STR(dw_file_stats(&add, &out), "{\"n\":999999999999999999999}");
    out.size = 0;
    dw_print_add(&out, &add);
    check_printed(&out, line);
    dw_print_remove(&out, &add, 9, false);
    check_printed(&out, "{'remove':{'path':'city=New%20York/é','deletionTimestamp':9,"
                        "'dataChange':false,'extendedFileMetadata':true,"
                        "'partitionValues':{'city':null},'size':5,'tags':{'k':'v'}" LOG_VECTOR(
                            1) ",'baseRowId':0,'defaultRowCommitVersion':2}}\n");
}

TEST(a_new_commit_is_refused_for_what_history_may_have)
{
    static const char *const cases[][2] = {
        {"{'add':{'path':'a','size':1}}", "line 1: add has no `partitionValues`"},
        {"\n" LOG_ADD_WITH("a", ",'size':11"), "line 2: the key `size` appears twice"},
        {LOG_ADD_WITH("a", ",'tags':{'k':'1','\\u006b':'2'}"), "the key `k` appears twice"},
        {LOG_ADD_WITH("a", ",'stats':{}"), "`stats` in add must be a string"},
        {LOG_ADD_WITH("a", ",'baseRowId':1.5"), "must be a 64-bit integer"},
        {LOG_ADD_WITH("a", ",'tags':{'k':1}"), "must be an object of strings"},
        {LOG_ADD(""), "`path` in add is empty"},
        {LOG_ADD("\xff"), "not valid JSON in UTF-8"},
        {"\xef\xbb\xbf" LOG_ADD("a"), "not valid JSON"},
        {"{'commitInfo':\r{}}", "carriage return"},
        {"{'commitInfo':[]}", "commitInfo must be an object"},
        {"{'commitInfo':{},'txn':{'appId':'a','version':1}}", "both commitInfo and txn"},
        {"{'metaData':{'id':'a'}}", "metaData has no `format`"},
    };
    for (size_t i = 0; i < DW_COUNT(cases); i++) {
        check_refused(cases[i][0], DW_STRICT, cases[i][1]);
        dw_commit commit = parse(cases[i][0], DW_LENIENT);
        CHECK(commit.actions.count > 0);
        dw_commit_free(&commit);
    }
}

TEST(history_is_refused_where_the_files_would_be_in_doubt)
{
    check_refused(LOG_ADD("a") "{'add':{'path':'b','si", DW_LENIENT, "line 2: ");
    check_refused("{'remove':{'dataChange':true}}", DW_LENIENT, "remove has no `path`");
    check_refused("{'add':{'path':'a','deletionVector':{}}}", DW_LENIENT, "`storageType`");
    check_refused("{'add':{'path':'a'}}{'add':{'path':'b'}}", DW_LENIENT, "near byte 21");
    check_refused("{'add':7}", DW_LENIENT, "add must be an object");
    check_refused("[]", DW_LENIENT, "not a JSON object");
    check_refused("{'protocol':{'minReaderVersion':1}}", DW_LENIENT, "`minWriterVersion`");
}

TEST(explicit_nulls_count_as_absent)
{
    dw_cleanup(dw_commit_free) dw_commit commit =
        parse("{'commitInfo':{'timestamp':5},'add':null}\n" LOG_ADD_WITH(
                  "a", ",'stats':null,'tags':null,'deletionVector':null,'baseRowId':null"),
              DW_STRICT);
    REQUIRE(commit.adds.count == 1);
    const dw_file_action *add = commit.adds.items;
    CHECK(!add->vector && !add->tags.data && !add->raw_stats.data);
    CHECK_INT(add->base_row_id, DW_NO_VALUE);
    CHECK_INT(commit.timestamp_ms, 5);
}

TEST(edited_metadata_keeps_every_other_member)
{
    dw_cleanup(dw_commit_free) dw_commit commit =
        parse("{'metaData':{'future':1.10,'id':'t','format':{'provider':'parquet'},'schemaString':"
              "'x','partitionColumns':['p'],'configuration':{'a':'1','b':'2','c':'3'}}}",
              DW_LENIENT);
    CHECK(commit.metadata->schema_fault);
    dw_property properties[] = {{"b", NULL}, {"a", "one"}, {"d", "4"}};
    dw_buf out = {0};
    dw_metadata_print(&out, commit.metadata,
                      &(dw_metadata_edit){.properties = properties, .property_count = 3});
    check_printed(&out, "{'metaData':{'future':1.10,'id':'t',"
                        "'format':{'provider':'parquet','options':{}},"
                        "'schemaString':'x','partitionColumns':['p'],"
                        "'configuration':{'a':'one','c':'3','d':'4'}}}\n");
}

TEST(new_metadata_passes_as_a_new_commit)
{
    dw_cleanup(dw_schema_freep) dw_schema *schema = dw_schema_new();
    dw_cleanup(dw_buf_free) dw_buf out = {0};
    dw_metadata_print(&out, NULL, &(dw_metadata_edit){.schema = schema});
    dw_cleanup(dw_commit_free) dw_commit commit = parse(dw_buf_cstr(&out), DW_STRICT);
    CHECK_INT((int64_t)strlen(commit.metadata->id), 36);
}

TEST(properties_are_read_as_spark_reads_them)
{
    dw_cleanup(dw_commit_free) dw_commit commit =
        parse(LOG_PROTOCOL LOG_METADATA("'on':'TRUE','odd':'yes','n':'12','null':null,"
                                        "'delta.columnMapping.mode':'Name'"),
              DW_STRICT);
    const dw_metadata *metadata = commit.metadata;
    CHECK(dw_property_bool(metadata, "on", false) && !dw_property_bool(metadata, "odd", false));
    CHECK(dw_property_bool(metadata, "odd", true) && !dw_property_text(metadata, "null"));
    CHECK_INT(dw_property_int(metadata, "n", 0), 12);
    CHECK_INT(dw_metadata_mapping(metadata, commit.protocol), DW_MAPPING_NONE);
    dw_cleanup(dw_protocol_releasep) const dw_protocol *mapping =
        dw_protocol_with(commit.protocol, DW_FEATURE_BIT(DW_FEATURE_COLUMN_MAPPING));
    CHECK_INT(dw_metadata_mapping(metadata, mapping), DW_MAPPING_NAME);

    int64_t ms = 0;
    CHECK(dw_parse_interval_ms("interval 1 week", &ms) && ms == 604800000);
    CHECK(dw_parse_interval_ms(" 1 DAY 12 Hours ", &ms) && ms == 129600000);
    CHECK(dw_parse_interval_ms("interval 1.5 seconds", &ms) && ms == 1500);
    static const char *const bad[] = {"",        "interval", "1",
                                      "1 month", "-1 day",   "99999999999999 weeks"};
    for (size_t i = 0; i < DW_COUNT(bad); i++)
        CHECK_MSG(!dw_parse_interval_ms(bad[i], &ms), "%s", bad[i]);
}

TEST(paths_are_decoded_once_and_never_leave_the_table)
{
    static const char *const cases[][2] = {
        {"a.parquet", "a.parquet"},
        {"city=New%2520York/a+b", "city=New%20York/a+b"},
        {"t=12:00/./x/../a", "t=12:00/a"},
        {"memory://table/p%3D1/a", "p=1/a"},
        {"memory://tables/a", NULL},
        {"/etc/passwd", NULL},
        {"a/../../b", NULL},
        {"%2e%2e/b", NULL},
        {"a%00b", NULL},
        {"", NULL},
    };
    dw_cleanup(dw_store_closep) dw_store *store = memory_store_new();
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    for (size_t i = 0; i < DW_COUNT(cases); i++) {
        bool inside = dw_path_to_key(store, dw_str_of(cases[i][0]), &key);
        CHECK_MSG(inside == (cases[i][1] != NULL), "%s", cases[i][0]);
        if (inside && cases[i][1])
            CHECK_STR(dw_buf_str(&key), cases[i][1]);
    }
    key.size = 0;
    dw_path_from_key(&key, DW_STR("city=New York/100%#?.parquet"));
    CHECK_STR(dw_buf_str(&key), "city=New%20York/100%25%23%3F.parquet");
}
