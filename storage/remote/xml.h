/* The little of XML that store replies need. */
#pragma once

#include "dw/memory.h"

typedef struct {
    const char *path; /* from the root, as in "Error/Code" */
    dw_str text;      /* NUL-terminated; meaningful if the element has no children */
    bool encoded;     /* it has the attribute Encoded="true" */
} dw_xml_element;

/* Calls `visit` at the end of each element. False unless `document` is whole and well formed,
 * its root is named `root`, and it declares no entities. */
typedef void (*dw_xml_visitor)(void *context, const dw_xml_element *element);
bool dw_xml_walk(dw_str document, const char *root, dw_xml_visitor visit, void *context);

/* The text of the element at `path`, in `arena`. NULL if it is missing or the XML is malformed. */
const char *dw_xml_find(dw_str document, const char *path, dw_arena *arena);

void dw_xml_put_text(dw_buf *out, const char *text); /* escaped */
