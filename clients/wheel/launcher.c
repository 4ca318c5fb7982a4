/* The `deltawarden` that the wheel puts on the path. It finds the real program and becomes it.
 *
 * The real program must stay in site-packages, where it finds its libraries by a relative path. A
 * script in Python could find it too, but would take longer to start than most commands take. */
#include <errno.h>
#include <glob.h>
#include <libgen.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#define CANNOT_RUN 127 /* as from a shell; the program's own codes have other meanings */

/* Where installers put packages, seen from the folder of this file. */
static const char *const site_patterns[] = {
    "../lib*/python*/*-packages", /* a virtual environment, a prefix, or pip --user */
    "..",                         /* pip --target */
    "../lib*/python",             /* the home scheme */
};

/* Returns only if the site at `start`/`relative` has no program. */
static void run_from(const char *start, const char *relative, char **argv)
{
    char folder[PATH_MAX], program[PATH_MAX + 32];
    snprintf(program, sizeof program, "%s/%s/deltawarden/libexec", start, relative);
    if (!realpath(program, folder))
        return;
    snprintf(program, sizeof program, "%s/deltawarden", folder);
    if (access(program, F_OK) != 0)
        return;
    /* The loader asks /proc for the program's folder, and takes this where there is no /proc. */
    if (access("/proc/self/exe", F_OK) != 0)
        setenv("LD_ORIGIN_PATH", folder, 1);
    execv(program, argv);
    fprintf(stderr,
            "error: cannot run %s: %s\n"
            "  hint: install the wheel again, on a file system that is not mounted noexec\n",
            program, strerror(errno));
    exit(CANNOT_RUN);
}

/* Several Pythons may share one bin folder, so only a site that has this version counts. */
static void run_from_matching(const char *folder, const char *site_pattern, char **argv)
{
    char pattern[2 * PATH_MAX + 128];
    size_t size = 0;
    for (const char *next = folder; *next; next++) {
        if (strchr("*?[\\", *next))
            pattern[size++] = '\\';
        pattern[size++] = *next;
    }
    snprintf(pattern + size, sizeof pattern - size, "/%s/deltawarden-%s.dist-info", site_pattern,
             DW_VERSION);
    glob_t found = {0};
    if (glob(pattern, 0, NULL, &found) == 0)
        for (size_t i = 0; i < found.gl_pathc; i++)
            run_from(found.gl_pathv[i], "..", argv);
    globfree(&found);
}

static bool ends_with(const char *text, const char *end)
{
    return strlen(text) >= strlen(end) && strcmp(text + strlen(text) - strlen(end), end) == 0;
}

int main(int argc, char **argv)
{
    (void)argc;
    /* argv[0] may be a bare name, but this is the path that the kernel was given. */
    const char *started_as =
        (const char *)getauxval(AT_EXECFN); // NOLINT(performance-no-int-to-ptr)
    char own_path[PATH_MAX];
    if (realpath(started_as, own_path)) {
        const char *folder = dirname(own_path);
        /* Python runs a copy of this file that is in the package's own bin folder. */
        if (ends_with(folder, "/deltawarden/bin"))
            run_from(folder, "../..", argv);
        for (size_t i = 0; i < sizeof site_patterns / sizeof *site_patterns; i++)
            run_from_matching(folder, site_patterns[i], argv);
    }
    fprintf(stderr,
            "error: cannot find the Python package deltawarden %s that %s belongs to\n"
            "  hint: link to this file instead of copying it, or run `python -m deltawarden`\n",
            DW_VERSION, started_as);
    return CANNOT_RUN;
}
