#include "cli/cli.h"

int main(int argc, char **argv)
{
    return dw_cli_main(argc, argv);
}
