#include "cli/grammar.h"

const char *const dw_type_questions[] = {"cast", "common", "result", NULL};

const char *const dw_exit_meanings[6] = {
    "done",
    "refused by the gate, or the audit found errors",
    "usage or configuration",
    "conflict",
    "table unreadable, or storage failed",
    "outcome unknown",
};

// clang-format off
static const dw_option server_options[] = {
    {.name = "server", .kind = DW_OPTION_TEXT, .placeholder = "URL",
     .help = "the daemon to ask; a TABLE is a name there"},
    {.name = "token-file", .kind = DW_OPTION_FILE, .placeholder = "FILE", .needs = "server",
     .help = "the daemon's token (default: $DELTAWARDEN_TOKEN)"},
    {.name = "ca-file", .kind = DW_OPTION_FILE, .placeholder = "FILE", .needs = "server",
     .help = "certificates to trust for the daemon"},
};
// clang-format on

const dw_option dw_common_options[2] = {
    {.name = "json", .kind = DW_OPTION_FLAG, .help = "print JSON"},
    {.name = "help", .kind = DW_OPTION_FLAG, .help = "explain the command"},
};

const dw_operation *dw_next_command(const dw_operation *previous)
{
    for (const dw_operation *row = previous ? previous + 1 : dw_operations; row->name; row++)
        if (row->summary)
            return row;
    return NULL;
}

const dw_option *dw_command_option(const dw_operation *command, size_t index)
{
    for (const dw_option *option = command->options; option->kind; option++)
        if (option->name && index-- == 0)
            return option;
    size_t for_server = command->method || command->asks_daemon ? DW_COUNT(server_options) : 0;
    if (index < for_server)
        return &server_options[index];
    index -= for_server;
    return index < DW_COUNT(dw_common_options) ? &dw_common_options[index] : NULL;
}

const dw_option *dw_option_find(const dw_operation *command, const char *name)
{
    const dw_option *option;
    for (const dw_operation *each = NULL; (each = dw_next_command(each));)
        for (size_t i = 0; (!command || each == command) && (option = dw_command_option(each, i));
             i++)
            if (strcmp(option->name, name) == 0)
                return option;
    return NULL;
}
