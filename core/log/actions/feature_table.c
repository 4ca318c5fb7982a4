/* Every table feature that we know, and which clients each one shuts out. */
#include "dw/protocol.h"

#define NEEDS(feature) DW_FEATURE_BIT(DW_FEATURE_##feature)

enum {
    WRITERS,
    EVERYONE
};

/* Name, whom it binds, the legacy writer version, whether we read, whether we write, needs. */
static const dw_feature_info features[DW_FEATURE_COUNT] = {
    [DW_FEATURE_APPEND_ONLY] = {"appendOnly", WRITERS, 2, true, true},
    [DW_FEATURE_INVARIANTS] = {"invariants", WRITERS, 2, true, true},
    [DW_FEATURE_CHECK_CONSTRAINTS] = {"checkConstraints", WRITERS, 3, true, true},
    [DW_FEATURE_CHANGE_DATA_FEED] = {"changeDataFeed", WRITERS, 4, true, true},
    [DW_FEATURE_GENERATED_COLUMNS] = {"generatedColumns", WRITERS, 4, true, true},
    [DW_FEATURE_COLUMN_MAPPING] = {"columnMapping", EVERYONE, 5, true, true},
    [DW_FEATURE_IDENTITY_COLUMNS] = {"identityColumns", WRITERS, 6, true, true},
    [DW_FEATURE_COLUMN_DEFAULTS] = {"allowColumnDefaults", WRITERS, 0, true, true},
    [DW_FEATURE_DELETION_VECTORS] = {"deletionVectors", EVERYONE, 0, true, true},
    [DW_FEATURE_DOMAIN_METADATA] = {"domainMetadata", WRITERS, 0, true, true},
    [DW_FEATURE_ROW_TRACKING] = {"rowTracking", WRITERS, 0, true, true, NEEDS(DOMAIN_METADATA)},
    [DW_FEATURE_TIMESTAMP_NTZ] = {"timestampNtz", EVERYONE, 0, true, true},
    [DW_FEATURE_V2_CHECKPOINT] = {"v2Checkpoint", EVERYONE, 0, true, true},
    [DW_FEATURE_ICEBERG_COMPAT_V1] = {"icebergCompatV1", WRITERS, 0, true, true,
                                      NEEDS(COLUMN_MAPPING)},
    [DW_FEATURE_ICEBERG_COMPAT_V2] = {"icebergCompatV2", WRITERS, 0, true, true,
                                      NEEDS(COLUMN_MAPPING)},
    [DW_FEATURE_CLUSTERING] = {"clustering", WRITERS, 0, true, true, NEEDS(DOMAIN_METADATA)},
    [DW_FEATURE_VACUUM_PROTOCOL_CHECK] = {"vacuumProtocolCheck", EVERYONE, 0, true, true},
    [DW_FEATURE_IN_COMMIT_TIMESTAMP] = {"inCommitTimestamp", WRITERS, 0, true, true},
    [DW_FEATURE_CHECKPOINT_PROTECTION] = {"checkpointProtection", WRITERS, 0, true, true},
    [DW_FEATURE_TYPE_WIDENING] = {"typeWidening", EVERYONE, 0, true, true},
    [DW_FEATURE_TYPE_WIDENING_PREVIEW] = {"typeWidening-preview", EVERYONE, 0, true, true},
    [DW_FEATURE_VARIANT] = {"variantType", EVERYONE, 0, true, true},
    [DW_FEATURE_VARIANT_PREVIEW] = {"variantType-preview", EVERYONE, 0, true, true},
    [DW_FEATURE_VARIANT_SHREDDING] = {"variantShredding", EVERYONE, 0, true, false},
    [DW_FEATURE_VARIANT_SHREDDING_PREVIEW] = {"variantShredding-preview", EVERYONE, 0, true, false},
    [DW_FEATURE_GEOSPATIAL] = {"geospatial", EVERYONE, 0, true, false},
    [DW_FEATURE_CATALOG_MANAGED] = {"catalogManaged", EVERYONE, 0, true, false},
    [DW_FEATURE_CATALOG_OWNED_PREVIEW] = {"catalogOwned-preview", EVERYONE, 0, true, false},
};

const dw_feature_info *dw_feature_describe(dw_feature feature)
{
    static const dw_feature_info unknown = {.name = "unknown"};
    return feature < DW_FEATURE_COUNT ? &features[feature] : &unknown;
}

dw_feature dw_feature_named(dw_str name)
{
    dw_feature feature = 0;
    while (feature < DW_FEATURE_COUNT && !dw_str_is(name, features[feature].name))
        feature++;
    return feature;
}

/* A client that stops working when a protocol gains one of `features`. */
static const struct {
    dw_feature_set features;
    const char *sentence;
} lockouts[] = {
    {DW_WIDENING_FEATURES, "delta-rs, and so Polars and the deltalake package, can no longer read "
                           "or write the table"},
    {NEEDS(TYPE_WIDENING), "Spark needs Delta Lake 4.0 or later to read or write the table"},
    {NEEDS(TYPE_WIDENING_PREVIEW),
     "Spark needs Delta Lake 3.2 or later to read or write the table"},
};

static void say_new_features(json_t *sentences, dw_feature_set gained)
{
    for (dw_feature feature = 0; feature < DW_FEATURE_COUNT; feature++) {
        if (gained & DW_FEATURE_BIT(feature))
            json_array_append_new(
                sentences,
                json_sprintf("clients without the %s feature can no longer %s the table",
                             features[feature].name,
                             features[feature].binds_readers ? "read or write" : "write to"));
    }
}

json_t *dw_protocol_locks_out(const dw_protocol *before, const dw_protocol *after)
{
    dw_cleanup(dw_protocol_releasep) const dw_protocol *old =
        before ? dw_protocol_retain(before) : dw_protocol_new();
    dw_feature_set gained = after->writers & ~old->writers;
    json_t *sentences = json_array();
    for (size_t i = 0; i < DW_COUNT(lockouts); i++) {
        if (gained & lockouts[i].features && !(old->writers & lockouts[i].features))
            json_array_append_new(sentences, json_string(lockouts[i].sentence));
    }
    say_new_features(sentences, gained);
    if (after->reader_version >= 3 && old->reader_version < 3)
        json_array_append_new(sentences, json_string("clients that predate table features (reader "
                                                     "version 3) can no longer read the table"));
    else if (after->writer_version >= 7 && old->writer_version < 7)
        json_array_append_new(sentences,
                              json_string("clients that predate table features (writer version 7) "
                                          "can no longer write to the table"));
    return sentences;
}
