/* The command line. */
#pragma once

/* Sets the process up, runs one command, prints its answer and returns the exit code. */
int dw_cli_main(int argc, char **argv);
