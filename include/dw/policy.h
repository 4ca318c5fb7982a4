/* What an operator allows on a table. The zero value is the default. */
#pragma once

#include <stdbool.h>

typedef enum {
    DW_EVOLVE_SAME_FAMILY,
    DW_EVOLVE_NEVER,
    DW_EVOLVE_ALWAYS,
} dw_evolve_policy;

typedef enum {
    DW_PRUNE_MANUAL,
    DW_PRUNE_AUTO,
    DW_PRUNE_REWRITE,
} dw_prune_policy;

typedef enum {
    DW_RULES_DELTA,
    DW_RULES_SAME_FAMILY,
    DW_RULES_ICEBERG,
    DW_RULES_UPCAST,
    DW_RULES_SPARK,
    DW_RULES_ANSI,
    DW_RULES_OPENSEARCH,
    DW_RULE_SET_COUNT,
} dw_rule_set;

typedef struct {
    dw_evolve_policy evolve;
    unsigned rules; /* bit (1 << dw_rule_set) for each set that a widening must also satisfy */
    dw_prune_policy prune;
    bool auto_repair; /* follow another writer's unsafe widening with `repair` */
} dw_policy;
