/* The local driver on file systems that lack features or fail. This program's own definitions of
 * a few system calls take the place of the C library's. */
#undef _FORTIFY_SOURCE /* it would define some of them too */
#include "check.h"
#include "scratch.h"

#include "dw/numbers.h"
#include "dw/storage.h"
#include "dw/system.h"

#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <sys/vfs.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&(name)))dlsym(RTLD_NEXT, #name))

/* Each is the errno to fail with, or 0. */
static struct {
    int link, after_link, rename, data_sync, folder_sync, whole_sync, openat2, copy_range, nameless;
} faults;

/* What a network file system may do to a read without reporting an error. */
typedef struct {
    off_t pause_at;    /* a read stops at this offset, and the next is interrupted */
    off_t end_at;      /* reads find the end here, whatever the size */
    off_t stated_size; /* is what fstat() says */
    bool paused;
} read_faults;

static const read_faults honest_reads = {INT32_MAX, INT32_MAX, INT32_MAX};
static read_faults reads = {INT32_MAX, INT32_MAX, INT32_MAX};

/* One letter for each call that matters to durability: Data sync, Link, Rename, Full sync,
 * Whole file system. */
static dw_buf calls;

static int fail_with(int cause)
{
    errno = cause;
    return -1;
}

int linkat(int from_folder, const char *from, int to_folder, const char *to, int flags)
{
    dw_buf_putc(&calls, 'L');
    if (faults.link)
        return fail_with(faults.link);
    int result = REAL(linkat)(from_folder, from, to_folder, to, flags);
    return faults.after_link ? fail_with(faults.after_link) : result;
}

int renameat2(int from_folder, const char *from, int to_folder, const char *to, unsigned flags)
{
    dw_buf_putc(&calls, 'R');
    return faults.rename ? fail_with(faults.rename)
                         : REAL(renameat2)(from_folder, from, to_folder, to, flags);
}

static long mount_kind = EXT4_SUPER_MAGIC;

int fstatfs(int fd, struct statfs *status)
{
    *status = (struct statfs){.f_type = mount_kind};
    return fd < 0 ? fail_with(EBADF) : 0;
}

int fdatasync(int fd)
{
    dw_buf_putc(&calls, 'D');
    return faults.data_sync ? fail_with(faults.data_sync) : REAL(fdatasync)(fd);
}

int fsync(int fd)
{
    dw_buf_putc(&calls, 'F');
    return faults.folder_sync ? fail_with(faults.folder_sync) : REAL(fsync)(fd);
}

int syncfs(int fd)
{
    dw_buf_putc(&calls, 'W');
    return fd < 0 || faults.whole_sync ? fail_with(faults.whole_sync) : 0;
}

static const char *kernel = "6.1.0-13-amd64";

int uname(struct utsname *system)
{
    *system = (struct utsname){0};
    snprintf(system->release, sizeof system->release, "%s", kernel);
    return 0;
}

ssize_t copy_file_range(int from, off_t *from_at, int to, off_t *to_at, size_t size, unsigned flags)
{
    return faults.copy_range ? fail_with(faults.copy_range)
                             : REAL(copy_file_range)(from, from_at, to, to_at, size, flags);
}

int openat(int folder, const char *path, int flags, ...)
{
    bool nameless = (flags & O_TMPFILE) == O_TMPFILE;
    va_list args;
    va_start(args, flags);
    mode_t mode = nameless || flags & O_CREAT ? va_arg(args, mode_t) : 0;
    va_end(args);
    return nameless && faults.nameless ? fail_with(faults.nameless)
                                       : REAL(openat)(folder, path, flags, mode);
}

ssize_t pread(int fd, void *out, size_t size, off_t at)
{
    if (at == reads.pause_at && !reads.paused) {
        reads.paused = true;
        return fail_with(EINTR);
    }
    off_t stop = at < reads.pause_at ? dw_min(reads.pause_at, reads.end_at) : reads.end_at;
    return at >= stop ? 0 : REAL(pread)(fd, out, dw_min(size, (size_t)(stop - at)), at);
}

int fstat(int fd, struct stat *status)
{
    int result = fstatat(fd, "", status, AT_EMPTY_PATH);
    if (result == 0)
        status->st_size = dw_min(status->st_size, reads.stated_size);
    return result;
}

/* The driver uses it for openat2() alone. */
long syscall(long number, ...)
{
    va_list args;
    va_start(args, number);
    int folder = va_arg(args, int);
    const char *path = va_arg(args, const char *);
    void *how = va_arg(args, void *);
    size_t size = va_arg(args, size_t);
    va_end(args);
    return faults.openat2 ? fail_with(faults.openat2)
                          : REAL(syscall)(number, folder, path, how, size);
}

static dw_error err;
static dw_store *store;
static char *scratch;

static void end(void)
{
    dw_store_closep(&store);
    scratch_removep(&scratch);
    dw_buf_free(&calls);
}

static void shell(const char *command)
{
    REQUIRE(system(command) == 0);
}

static void reopen(const char *location, bool read_only)
{
    dw_store_closep(&store);
    REQUIRE_OK(dw_store_open(location, &(dw_store_options){.read_only = read_only}, &store, &err),
               &err);
}

/* Enters a new scratch folder, runs `setup` there, and opens a store on "table". */
static void begin(const char *setup)
{
    if (!scratch)
        atexit(end);
    end();
    memset(&faults, 0, sizeof faults);
    reads = honest_reads;
    mount_kind = EXT4_SUPER_MAGIC;
    scratch = scratch_new();
    REQUIRE(chdir(scratch) == 0);
    shell(setup);
    reopen("table", false);
}

/* "created", "exists", "unknown", or the error's id. */
static const char *put(const char *key, const char *body)
{
    static const char *const outcomes[] = {"unknown", "created", "exists"};
    dw_put_outcome outcome = DW_PUT_UNKNOWN;
    calls.size = 0;
    dw_code code = store->ops->put_if_absent(store, key, dw_str_of(body), &outcome, &err);
    return code == DW_OK ? outcomes[outcome] : err.id;
}

static const char *stream(const char *key, const char *body)
{
    dw_cleanup(dw_writer_closep) dw_writer *writer = NULL;
    calls.size = 0;
    bool written = store->ops->create(store, key, &writer, &err) == DW_OK &&
                   writer->write(writer, dw_str_of(body), &err) == DW_OK &&
                   writer->finish(writer, &err) == DW_OK;
    return written ? "created" : err.id;
}

/* The file's text, or the error's id. */
static const char *get(const char *key)
{
    static char text[64];
    dw_cleanup(dw_buf_free) dw_buf body = {0};
    if (store->ops->get(store, key, sizeof text - 1, &body, &err) != DW_OK)
        return err.id;
    snprintf(text, sizeof text, "%s", dw_buf_cstr(&body));
    return text;
}

static int entry_count(const char *path)
{
    int count = -2;
    DIR *folder = opendir(path);
    REQUIRE(folder);
    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}

static struct stat status_of(const char *path)
{
    struct stat status;
    REQUIRE(stat(path, &status) == 0);
    return status;
}

TEST(data_is_synced_before_its_name_and_the_name_before_the_answer)
{
    begin("true");
    CHECK_TEXT(put("log/0", "a"), "created");
    CHECK_STR(dw_buf_str(&calls), "FFDLF"); /* first the parents of "table" and of "log" */
    CHECK_TEXT(put("log/1", "b"), "created");
    CHECK_STR(dw_buf_str(&calls), "DLF");
    CHECK_TEXT(put("log/1", "c"), "exists");
    CHECK_INT(entry_count("table/log"), 2);
}

static const char *make_durable(const char *key)
{
    calls.size = 0;
    REQUIRE_OK(store->ops->make_durable(store, key, &err), &err);
    return dw_buf_cstr(&calls);
}

TEST(make_durable_skips_only_folders_that_have_not_changed)
{
    begin("mkdir -p table/p=1 && touch table/p=1/a table/p=1/b");
    dw_sleep_us(100000);
    CHECK_TEXT(make_durable("p=1/a"), "DFF");
    CHECK_TEXT(make_durable("p=1/b"), "D");
    shell("touch table/p=1/c");
    CHECK_TEXT(make_durable("p=1/c"), "DF");
}

static const char *make_all_durable(size_t count, const char *last_key)
{
    const char *keys[1000];
    for (size_t i = 0; i < count; i++)
        keys[i] = i + 1 == count ? last_key : "a";
    calls.size = 0;
    dw_buf_puts(&calls, store->ops->try_make_all_durable(store, keys, count) ? "yes" : "no");
    return dw_buf_cstr(&calls);
}

TEST(one_sync_serves_many_files_only_where_it_covers_them_all)
{
    begin("mkdir table && touch table/a && ln -s /proc/version table/elsewhere");
    CHECK_TEXT(make_all_durable(1000, "a"), "Wyes");
    CHECK_TEXT(make_all_durable(999, "a"), "no");
    CHECK_TEXT(make_all_durable(1000, "missing"), "no");
    CHECK_TEXT(make_all_durable(1000, "elsewhere"), "no");
    faults.whole_sync = EIO;
    CHECK_TEXT(make_all_durable(1000, "a"), "Wno");
    mount_kind = NFS_SUPER_MAGIC;
    CHECK_TEXT(make_all_durable(1000, "a"), "no");
    mount_kind = EXT4_SUPER_MAGIC;
    kernel = "5.4.0-200-generic";
    CHECK_TEXT(make_all_durable(1000, "a"), "no");
}

TEST(without_hard_links_a_rename_that_cannot_replace_is_used)
{
    begin("mkdir table");
    faults.link = EPERM;
    CHECK_TEXT(put("a", "first"), "created");
    CHECK_STR(dw_buf_str(&calls), "DLRF");
    CHECK_TEXT(put("a", "second"), "exists");
    CHECK_TEXT(stream("a", "third"), "file_exists");
    CHECK_TEXT(get("a"), "first");
    CHECK_TEXT(stream("b", "streamed"), "created");
    CHECK_TEXT(get("b"), "streamed");
    CHECK_INT(entry_count("table"), 2);
}

TEST(with_neither_writes_are_refused)
{
    begin("mkdir table");
    faults.link = EOPNOTSUPP;
    faults.rename = EINVAL;
    CHECK_TEXT(put("a", "x"), "create_if_absent_unsupported");
    CHECK_CONTAINS(err.hint, "s3://");
    CHECK_TEXT(stream("a", "x"), "create_if_absent_unsupported");
    CHECK_INT(entry_count("table"), 0);
}

static const long shared_kinds[] = {SMB2_SUPER_MAGIC, CIFS_SUPER_MAGIC, FUSE_SUPER_MAGIC,
                                    NFS_SUPER_MAGIC,  V9FS_MAGIC,       0x12345678};

TEST(a_shared_mount_without_hard_links_is_read_but_never_changed)
{
    for (size_t i = 0; i < DW_COUNT(shared_kinds); i++) {
        begin("mkdir table && printf kept >table/old");
        mount_kind = shared_kinds[i];
        faults.link = EOPNOTSUPP;
        CHECK_TEXT(put("log/0", "x"), "create_if_absent_unsupported");
        CHECK_STR(dw_buf_str(&calls), "L");
        CHECK_TEXT(stream("p=1/a", "x"), "create_if_absent_unsupported");
        CHECK_INT(store->ops->replace(store, "old", DW_STR("x"), &err), DW_STORAGE);
        CHECK_INT(store->ops->remove(store, "old", &err), DW_STORAGE);
        CHECK_TEXT(get("old"), "kept");
        CHECK_INT(entry_count("table"), 1);
        reopen("new/table", false);
        CHECK_TEXT(put("log/0", "x"), "create_if_absent_unsupported");
        CHECK_INT(entry_count("."), 1);
    }
}

TEST(a_shared_mount_is_tried_once_and_never_gets_a_rename)
{
    begin("mkdir table");
    mount_kind = SMB2_SUPER_MAGIC;
    CHECK_TEXT(put("a", "x"), "created");
    CHECK_STR(dw_buf_str(&calls), "LDLF");
    CHECK_TEXT(put("b", "x"), "created");
    CHECK_STR(dw_buf_str(&calls), "DLF");
    faults.link = EPERM; /* as when something else is mounted there later */
    CHECK_TEXT(put("c", "x"), "create_if_absent_unsupported");
    CHECK_STR(dw_buf_str(&calls), "DL");
    CHECK_TEXT(stream("c", "x"), "create_if_absent_unsupported");
    CHECK_INT(entry_count("table"), 2);
}

TEST(only_a_local_file_system_reports_every_change)
{
    begin("true");
    CHECK(store->capabilities.reports_changes);
    for (size_t i = 0; i < DW_COUNT(shared_kinds); i++) {
        mount_kind = shared_kinds[i];
        reopen("table", true);
        CHECK(!store->capabilities.reports_changes);
    }
}

TEST(a_link_that_lands_but_reports_failure_is_ours)
{
    begin("mkdir table");
    faults.after_link = EEXIST;
    CHECK_TEXT(put("a", "first"), "created");
    CHECK_STR(dw_buf_str(&calls), "DLF");
    CHECK_TEXT(put("a", "first"), "exists");
    faults.after_link = EIO;
    CHECK_TEXT(put("b", "x"), "created");
}

TEST(a_failure_is_certain_before_the_link_and_unknown_after)
{
    begin("mkdir table");
    faults.data_sync = ENOSPC;
    CHECK_TEXT(put("a", "x"), "disk_full");
    faults.data_sync = 0;
    faults.link = EDQUOT;
    CHECK_TEXT(put("a", "x"), "disk_full");
    faults.link = ETIMEDOUT;
    CHECK_TEXT(put("a", "x"), "unknown");
    CHECK_INT(entry_count("table"), 0);
    faults.link = 0;
    faults.folder_sync = EIO;
    CHECK_TEXT(put("a", "x"), "unknown");
    CHECK_TEXT(get("a"), "x");
    CHECK_TEXT(stream("b", "x"), "io_error");
}

static void check_confinement(void)
{
    const char *escapes[] = {"up/secret", "absolute/secret", "sub/deep/secret"};
    for (size_t i = 0; i < DW_COUNT(escapes); i++) {
        CHECK_TEXT(get(escapes[i]), "path_outside_table");
        CHECK_INT(store->ops->replace(store, escapes[i], DW_STR("x"), &err), DW_INVALID);
        CHECK_INT(store->ops->remove(store, escapes[i], &err), DW_INVALID);
    }
    dw_file_info info;
    dw_cleanup(dw_listing_free) dw_listing listing = {0};
    CHECK_TEXT(get("file"), "path_outside_table");
    CHECK_INT(store->ops->stat(store, "file", &info, &err), DW_INVALID);
    CHECK_INT(store->ops->list(store, &(dw_list_query){"up"}, &listing, &err), DW_INVALID);
    CHECK_TEXT(put("up/new/a", "x"), "path_outside_table");
    CHECK_TEXT(stream("absolute/a", "x"), "path_outside_table");
    CHECK_TEXT(put("dangling", "x"), "exists");
    CHECK(strcmp(put("dangling/a", "x"), "created") != 0);
    CHECK_INT(entry_count("table-other"), 1);
    shell("grep -q kept table-other/secret");

    CHECK_TEXT(get("near/own"), "own");
    CHECK_TEXT(get("near_absolute/own"), "own");
    CHECK_TEXT(put("near/new/a", "x"), "created");
    CHECK_TEXT(get("sub/new/a"), "x");
    CHECK_TEXT(get("cycle"), "not_a_file");
}

TEST(no_link_leads_out_with_or_without_openat2)
{
    for (int lacking = 0; lacking <= 1; lacking++) {
        begin("mkdir -p table/sub table-other && printf kept >table-other/secret && cd table && "
              "printf own >sub/own && ln -s ../table-other up && ln -s \"$PWD-other\" absolute && "
              "ln -s ../up sub/deep && ln -s up/secret file && ln -s up/none dangling && "
              "ln -s sub near && ln -s \"$PWD/sub\" near_absolute && ln -s cycle cycle");
        faults.openat2 = lacking ? EPERM : 0;
        check_confinement();
    }
}

TEST(only_a_missing_file_is_called_missing)
{
    begin("mkdir -p table/sub && printf dots >table/a..b && printf own >table/sub/own && "
          "ln -s sub table/near && ln -s table alias");
    const char *roots[] = {"table", "alias"};
    for (size_t i = 0; i < DW_COUNT(roots); i++) {
        reopen(roots[i], false);
        CHECK_TEXT(get("none"), "file_not_found");
        CHECK_TEXT(get("near/none"), "file_not_found");
        CHECK_TEXT(get("near/own"), "own");
        errno = ENOENT; /* as an earlier call may leave it */
        CHECK_TEXT(get("a..b"), "dots");
    }
}

TEST(a_fifo_or_a_folder_is_refused_without_blocking)
{
    begin("mkdir -p table/folder && mkfifo table/fifo");
    CHECK_TEXT(get("fifo"), "not_a_file");
    CHECK_TEXT(get("folder"), "not_a_file");
    CHECK_INT(store->ops->make_durable(store, "fifo", &err), DW_INVALID);
    dw_cleanup(dw_listing_free) dw_listing listing = {0};
    CHECK_INT(store->ops->list(store, &(dw_list_query){"fifo"}, &listing, &err), DW_OK);
}

static bool is_key(const char *prefix, const char *path, const char *expected)
{
    dw_cleanup(dw_buf_free) dw_buf location = {0};
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_cleanup(dw_freep) char *here = getcwd(NULL, 0);
    dw_buf_printf(&location, "%s%s/%s", prefix, here, path);
    return store->ops->key_of(store, dw_buf_cstr(&location), &key) &&
           dw_str_is(dw_buf_str(&key), expected);
}

TEST(the_root_may_be_a_link_or_a_url)
{
    begin("mkdir -p 'far/real table' && ln -s 'far/real table' table");
    CHECK_TEXT(put("a", "x"), "created");
    CHECK(is_key("", "table/a", "a"));
    CHECK(is_key("file:", "far/real table/a", "a"));
    CHECK(is_key("file://localhost", "table/a", "a"));
    CHECK(!is_key("file://elsewhere", "table/a", "a"));
    reopen("./table/../real table//", false);
    CHECK_TEXT(get("a"), "x");
    char url[512];
    snprintf(url, sizeof url, "file://%s/far/real%%20table/", scratch);
    reopen(url, false);
    CHECK_TEXT(get("a"), "x");
    CHECK_INT(dw_store_open("file://relative/path", NULL, &store, &err), DW_INVALID);
}

TEST(an_idle_store_holds_no_descriptor_and_follows_a_replaced_folder)
{
    begin("true");
    int descriptors = entry_count("/proc/self/fd");
    CHECK_TEXT(put("log/0", "old"), "created");
    CHECK_TEXT(stream("log/1", "old"), "created");
    shell("rm -r table && mkdir -p table/log && printf new >table/log/0");
    CHECK_TEXT(get("log/0"), "new");
    CHECK_TEXT(get("log/1"), "file_not_found");
    CHECK_INT(entry_count("/proc/self/fd"), descriptors);
}

static void check_modes(mode_t table, mode_t folder, mode_t file)
{
    begin("mkdir table");
    REQUIRE(chmod("table", table) == 0);
    CHECK_TEXT(put("a/put", "x"), "created");
    CHECK_TEXT(stream("a/b/streamed", "x"), "created");
    CHECK_INT(status_of("table/a/b").st_mode & 07777, folder);
    CHECK_INT(status_of("table/a/put").st_mode & 07777, file);
    CHECK_INT(status_of("table/a/b/streamed").st_mode & 07777, file);
}

TEST(permissions_follow_the_folder_whatever_the_umask)
{
    const mode_t masks[] = {0077, 0};
    for (size_t i = 0; i < DW_COUNT(masks); i++) {
        mode_t before = umask(masks[i]);
        check_modes(0755, 0755, 0644);
        check_modes(02770, 02770, 0660);
        check_modes(03770, 02770, 0660);
        check_modes(0700, 0700, 0600);
        check_modes(0777, 0777, 0664);
        check_modes(01777, 0755, 0644);
        umask(before);
    }
}

/* Without privileges, the folder can only be given to ourselves. */
TEST(new_entries_take_the_folders_group_and_roots_its_owner)
{
    begin("mkdir -m 750 table");
    uid_t owner = geteuid() == 0 ? 4321 : geteuid();
    gid_t group = geteuid() == 0 ? 4322 : getegid();
    REQUIRE(chown("table", owner, group) == 0);
    CHECK_TEXT(stream("a/file", "x"), "created");
    CHECK_INT(status_of("table/a/file").st_uid, owner);
    CHECK_INT(status_of("table/a/file").st_gid, group);
    CHECK_INT(status_of("table/a").st_gid, group);
}

static size_t listed_count(void)
{
    dw_cleanup(dw_listing_free) dw_listing listing = {0};
    REQUIRE_OK(store->ops->list(store, &(dw_list_query){""}, &listing, &err), &err);
    return listing.entries.count;
}

TEST(only_our_own_stale_temporary_files_are_removed)
{
    begin("mkdir table && cd table && touch .deltawarden-000000000000000a.tmp && "
          "touch -d '1 hour ago' .deltawarden-000000000000000b.tmp .deltawarden-notes.tmp .x.tmp");
    reopen("table", true);
    CHECK_INT(listed_count(), 2);
    CHECK_INT(entry_count("table"), 4);
    reopen("table", false);
    CHECK_INT(listed_count(), 2);
    CHECK_INT(entry_count("table"), 3);
    CHECK_TEXT(get(".deltawarden-000000000000000b.tmp"), "file_not_found");
}

TEST(a_write_that_needs_a_temporary_file_removes_the_stale_ones_beside_it)
{
    begin("mkdir -p table/p=1 && cd table/p=1 && touch .deltawarden-000000000000000a.tmp && "
          "echo rows >data && ln data .deltawarden-000000000000000b.tmp && "
          "touch -d '1 hour ago' data .deltawarden-notes.tmp && cp -a . ../p=2");
    faults.nameless = EOPNOTSUPP;
    CHECK_TEXT(stream("p=1/first", "x"), "created");
    CHECK_TEXT(get("p=1/.deltawarden-000000000000000b.tmp"), "file_not_found");
    CHECK_TEXT(get("p=1/data"), "rows\n");
    CHECK_INT(entry_count("table/p=1"), 4);

    shell("touch -d '1 hour ago' table/p=1/.deltawarden-000000000000000a.tmp");
    CHECK_TEXT(stream("p=1/second", "x"), "created");
    CHECK_INT(entry_count("table/p=1"), 5); /* the folder is not read for each file */

    faults.nameless = 0;
    faults.link = EPERM; /* a nameless file can be made, but not named */
    CHECK_TEXT(stream("p=2/first", "x"), "created");
    CHECK_TEXT(get("p=2/.deltawarden-000000000000000b.tmp"), "file_not_found");
    CHECK_INT(entry_count("table/p=2"), 4);
}

TEST(a_writer_whose_temporary_file_was_taken_for_stale_fails_cleanly)
{
    begin("mkdir table");
    faults.nameless = EOPNOTSUPP;
    dw_cleanup(dw_writer_closep) dw_writer *writer = NULL;
    REQUIRE_OK(store->ops->create(store, "slow", &writer, &err), &err);
    REQUIRE_OK(writer->write(writer, DW_STR("rows"), &err), &err);
    shell("touch -d '1 hour ago' table/.deltawarden-*.tmp");
    CHECK_INT(listed_count(), 0);
    CHECK_INT(writer->finish(writer, &err), DW_STORAGE);
    CHECK_INT(entry_count("table"), 0);
}

/* All of "log" through a reader, or the error's id. */
static const char *read_range(size_t size)
{
    static char text[64];
    dw_cleanup(dw_reader_closep) dw_reader *reader = NULL;
    memset(text, 0, sizeof text);
    bool read = store->ops->open(store, "log", -1, &reader, &err) == DW_OK &&
                reader->read(reader, 0, size, text, &err) == DW_OK;
    return read ? text : err.id;
}

TEST(a_silent_short_read_at_any_byte_gives_the_whole_file_or_an_error)
{
    const char *lines = "{}\n{}\n{}\n";
    size_t size = strlen(lines);
    begin("true");
    CHECK_TEXT(put("log", lines), "created");
    for (off_t at = 0; at < (off_t)size; at++) {
        reads = honest_reads;
        reads.pause_at = at;
        CHECK_TEXT(get("log"), lines);
        CHECK(reads.paused);
        reads.paused = false;
        CHECK_TEXT(read_range(size), lines);

        reads = honest_reads;
        reads.end_at = at;
        CHECK_TEXT(get("log"), "file_changed");
        CHECK_TEXT(read_range(size), "file_changed");

        reads = honest_reads;
        reads.stated_size = at;
        CHECK_TEXT(get("log"), lines);
        CHECK(strcmp(read_range(size), lines) != 0 && err.code != DW_OK);
    }
}

TEST(a_file_that_is_longer_than_stated_still_has_a_limit)
{
    begin("mkdir table && seq 10000 >table/log");
    reads.stated_size = 1;
    CHECK_TEXT(get("log"), "file_too_large");
}

TEST(a_read_only_store_creates_nothing)
{
    begin("true");
    reopen("table", true);
    CHECK_TEXT(put("a", "x"), "read_only");
    CHECK_TEXT(stream("a", "x"), "read_only");
    CHECK_INT(store->ops->replace(store, "a", DW_STR("x"), &err), DW_STORAGE);
    CHECK_INT(store->ops->remove(store, "a", &err), DW_STORAGE);
    CHECK_INT(entry_count("."), 0);
}

TEST(a_copy_works_where_the_kernel_will_not_do_it)
{
    begin("mkdir table && seq 100000 >table/source");
    faults.copy_range = EXDEV;
    dw_cleanup(dw_reader_closep) dw_reader *reader = NULL;
    dw_cleanup(dw_writer_closep) dw_writer *writer = NULL;
    REQUIRE_OK(store->ops->open(store, "source", -1, &reader, &err), &err);
    REQUIRE_OK(store->ops->create(store, "copy", &writer, &err), &err);
    REQUIRE_OK(writer->copy(writer, reader, 0, reader->info.size, &err), &err);
    REQUIRE_OK(writer->finish(writer, &err), &err);
    shell("cmp table/source table/copy && truncate -s 10 table/source");
    char bytes[20];
    CHECK_INT(reader->read(reader, 0, sizeof bytes, bytes, &err), DW_STORAGE);
    CHECK_TEXT(err.id, "file_changed");
}
