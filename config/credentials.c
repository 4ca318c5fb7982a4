/* Files that hold secrets. Their names stay out of messages too, in case someone wrote the secret
 * itself where its file's name belongs. */
#include "loader.h"

#include "dw/input.h"
#include "dw/limits.h"
#include "dw/text.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *after_variable(const char *name)
{
    static const char *const prefixes[] = {"$CREDENTIALS_DIRECTORY/", "${CREDENTIALS_DIRECTORY}/"};
    for (size_t i = 0; i < DW_COUNT(prefixes); i++)
        if (dw_str_starts(dw_str_of(name), prefixes[i]))
            return name + strlen(prefixes[i]);
    return NULL;
}

/* NULL if the name needs a credentials directory and there is none. */
static const char *locate(dw_loader *loader, const char *name)
{
    dw_arena *text = &loader->config->text;
    const char *directory = loader->options->credentials_directory, *inside = after_variable(name);
    if (name[0] == '/')
        return name;
    if (directory && directory[0] != '\0') {
        const char *path = dw_arena_printf(text, "%s/%s", directory, inside ? inside : name);
        if (inside || access(path, F_OK) == 0)
            return path;
    }
    return inside ? NULL : dw_arena_printf(text, "%s%s", loader->folder, name);
}

static void report_unreadable(dw_loader *loader, const dw_yaml *node, const char *reason)
{
    dw_config_report(loader->problems, node,
                     "a relative name is looked for in $CREDENTIALS_DIRECTORY, which systemd's "
                     "LoadCredential= fills, and then beside this file",
                     "cannot read the file named here: %s", reason);
}

const char *dw_load_credential_path(dw_loader *loader, const dw_yaml *node)
{
    const char *name = dw_load_text(loader, node);
    if (!name || loader->options->scope == DW_CONFIG_NO_CREDENTIAL_FILES)
        return NULL;
    const char *path = locate(loader, name);
    struct stat status;
    if (!path)
        report_unreadable(loader, node, "$CREDENTIALS_DIRECTORY is not set");
    else if (stat(path, &status) != 0 || access(path, R_OK) != 0)
        report_unreadable(loader, node, strerror(errno));
    else if (!S_ISREG(status.st_mode))
        report_unreadable(loader, node, "it is not a regular file");
    else
        return path;
    return NULL;
}

const char *dw_load_credential(dw_loader *loader, const dw_yaml *node)
{
    const char *path = dw_load_credential_path(loader, node);
    if (!path)
        return NULL;
    dw_cleanup(dw_buf_free) dw_buf saved = {0};
    dw_cleanup(dw_buf_free) dw_buf decoded = {0};
    dw_error err;
    int fault = dw_read_file(path, DW_MAX_CONFIG_BYTES, &saved);
    if (fault != 0 || dw_decode_saved_text(dw_buf_str(&saved), &decoded, &err) != DW_OK) {
        report_unreadable(loader, node, fault != 0 ? strerror(fault) : err.message);
        return NULL;
    }
    dw_str secret = dw_trim(dw_buf_str(&decoded));
    if (secret.size > 0 && !memchr(secret.data, '\0', secret.size))
        return dw_arena_copy(&loader->config->text, secret);
    dw_config_report(loader->problems, node, "it should hold the secret as text, and nothing else",
                     "the file named here is %s", secret.size > 0 ? "not text" : "empty");
    return NULL;
}

/* A file's own mode is not enough: everyone must also be able to enter each folder above it. */
static bool is_public(const char *path)
{
    dw_cleanup(dw_freep) char *real = path ? realpath(path, NULL) : NULL;
    struct stat status;
    if (!real || stat(real, &status) != 0 || !(status.st_mode & S_IROTH))
        return false;
    for (char *slash; (slash = strrchr(real, '/')) != real;) {
        *slash = '\0';
        if (stat(real, &status) != 0 || !(status.st_mode & S_IXOTH))
            return false;
    }
    return true;
}

void dw_warn_of_public_file(dw_loader *loader, const dw_yaml *node)
{
    if (is_public(locate(loader, node->text)))
        dw_config_report(
            &loader->config->warnings, node,
            "give it the daemon's group and mode 640, and replace the secret if others "
            "may have seen it",
            "every user of this machine can read the file named here");
}

void dw_warn_of_public_value(dw_loader *loader, const dw_yaml *node)
{
    if (is_public(loader->path))
        dw_config_report(&loader->config->warnings, node,
                         "move it to a file of its own, or give this file the daemon's group and "
                         "mode 640",
                         "every user of this machine can read this secret");
}
