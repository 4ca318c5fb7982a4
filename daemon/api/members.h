/* A member of a reply, with "" or 0 for one that is absent: a daemon may be of another version. */
#pragma once

#include "dw/findings.h"

#include <jansson.h>

static inline const char *dw_text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static inline long long dw_integer_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

/* One that we do not know is an error. */
static inline dw_severity dw_severity_of(const json_t *finding)
{
    dw_severity severity = DW_NOTE;
    while (severity < DW_ERROR &&
           strcmp(dw_text_at(finding, "severity"), dw_severity_name(severity)) != 0)
        severity++;
    return severity;
}
