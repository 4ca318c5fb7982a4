/* Turning YAML nodes into values. Each function reports its own faults, and then returns false or
 * NULL and leaves *out alone. */
#pragma once

#include "dw/map.h"
#include "yaml.h"

typedef struct {
    dw_config *config;
    dw_config_problems *problems;
    const dw_config_options *options;
    const char *path;   /* of the configuration */
    const char *folder; /* the file's, with its slash; "" for the working directory */
} dw_loader;

/* Reports each key that is repeated or not in `keys`, which ends with NULL. True for a mapping or
 * nothing, so that dw_yaml_find() can follow. */
bool dw_load_mapping(dw_loader *loader, const dw_yaml *node, const char *const *keys);

/* The first item of a list, for following `next`. */
const dw_yaml *dw_load_items(dw_loader *loader, const dw_yaml *node);

/* The value of a key that must be there. */
const dw_yaml *dw_load_required(dw_loader *loader, const dw_yaml *mapping, const char *key,
                                const char *hint);

/* These pass over a NULL node in silence. Text is in the configuration's arena. */
const char *dw_load_text(dw_loader *loader, const dw_yaml *node);
bool dw_load_choice(dw_loader *loader, const dw_yaml *node, const char *const *choices,
                    size_t *out);
void dw_load_flag(dw_loader *loader, const dw_yaml *node, bool *out);
void dw_load_count(dw_loader *loader, const dw_yaml *node, int64_t most, int64_t *out);
void dw_load_size(dw_loader *loader, const dw_yaml *node, int64_t most, int64_t *out);
void dw_load_seconds(dw_loader *loader, const dw_yaml *node, double *out);

/* Reports `value`, without quoting it, if `lines` has it from an earlier node. */
void dw_load_unique(dw_loader *loader, const dw_yaml *node, const char *value, dw_map *lines,
                    const char *hint);

/* Calls `load` for each item of a list, or for a lone value in its place. */
typedef void (*dw_item_loader)(dw_loader *loader, const dw_yaml *item, void *target);
void dw_load_each(dw_loader *loader, const dw_yaml *node, dw_item_loader load, void *target);

/* The path of a readable file that holds a credential, and such a file's trimmed text. */
const char *dw_load_credential_path(dw_loader *loader, const dw_yaml *node);
const char *dw_load_credential(dw_loader *loader, const dw_yaml *node);

/* Each adds a warning if every user of this machine can read a secret: the one in the file that
 * `node` names, or the one that `node` itself holds. */
void dw_warn_of_public_file(dw_loader *loader, const dw_yaml *node);
void dw_warn_of_public_value(dw_loader *loader, const dw_yaml *node);

void dw_load_policy(dw_loader *loader, const dw_yaml *node, dw_policy *policy);
void dw_load_tables(dw_loader *loader, const dw_yaml *node);
void dw_load_roots(dw_loader *loader, const dw_yaml *node);
void dw_load_access(dw_loader *loader, const dw_yaml *root); /* listen, tokens, tls and hosts */
