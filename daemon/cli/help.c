#include "cli/commands.h"

enum {
    WIDTH = 80,
    SUMMARY_COLUMN = 16,
    OPTION_HELP_COLUMN = 28,
};

static void heading(dw_screen *screen, const char *title)
{
    dw_end_line(screen);
    dw_say(screen, DW_BOLD, "%s", title);
    dw_end_line(screen);
}

static void show_examples(dw_screen *screen, const char *const *examples)
{
    heading(screen, "Examples:");
    for (; *examples; examples++) {
        dw_say(screen, DW_PLAIN, "  deltawarden %s", *examples);
        dw_end_line(screen);
    }
}

static void show_overview(dw_screen *screen)
{
    dw_say(screen, DW_BOLD, "Usage: ");
    dw_say(screen, DW_PLAIN, "deltawarden COMMAND [ARGUMENT...] [OPTION...]");
    dw_end_line(screen);
    dw_end_line(screen);
    dw_say_wrapped(screen,
                   "Looks after Delta Lake tables without Spark. Every commit must pass a set of "
                   "rules, called the gate. TABLE is a path or a file://, s3://, az://, abfss:// "
                   "or gs:// URL; with --server URL it is a table's name on a daemon. Every "
                   "command takes --json, and every write takes --dry-run.",
                   WIDTH);
    heading(screen, "Commands:");
    for (const dw_operation *command = NULL; (command = dw_next_command(command));) {
        dw_say(screen, DW_CYAN, "  %s", command->name);
        dw_pad_to(screen, SUMMARY_COLUMN);
        dw_say_wrapped(screen, command->summary, WIDTH);
    }
    show_examples(screen, (const char *const[]){"audit /srv/lake --recursive",
                                                "retype /srv/lake/orders amount double --dry-run",
                                                "append /srv/lake/orders batch.parquet --evolve",
                                                "retype --help", "--version", NULL});
    heading(screen, "Exit codes:");
    for (size_t code = 0; code < DW_COUNT(dw_exit_meanings); code++) {
        dw_say(screen, DW_PLAIN, "  %zu  %s", code, dw_exit_meanings[code]);
        dw_end_line(screen);
    }
}

static void show_command(dw_screen *screen, const dw_operation *command)
{
    dw_say(screen, DW_BOLD, "Usage: ");
    dw_say(screen, DW_PLAIN, "deltawarden %s ", command->name);
    dw_say_wrapped(screen, command->operands, WIDTH);
    dw_end_line(screen);
    dw_say(screen, DW_PLAIN, "%s.", command->summary);
    dw_end_line(screen);
    dw_say_wrapped(screen, command->details, WIDTH);
    heading(screen, "Options:");
    const dw_option *option;
    for (size_t i = 0; (option = dw_command_option(command, i)); i++) {
        dw_say(screen, DW_CYAN, "  --%s", option->name);
        if (option->placeholder)
            dw_say(screen, DW_PLAIN, " %s", option->placeholder);
        dw_pad_to(screen, OPTION_HELP_COLUMN);
        dw_say_wrapped(screen, option->help, WIDTH);
    }
    show_examples(screen, command->examples);
}

void dw_show_help(dw_screen *screen, const dw_operation *command)
{
    if (command)
        show_command(screen, command);
    else
        show_overview(screen);
}
