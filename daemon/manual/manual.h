/* The man page and the shell completions. The build makes them from the command line's grammar. */
#pragma once

#include "cli/grammar.h"

void dw_write_man_page(dw_buf *out);
void dw_write_bash_completion(dw_buf *out);
void dw_write_zsh_completion(dw_buf *out);
void dw_write_fish_completion(dw_buf *out);
