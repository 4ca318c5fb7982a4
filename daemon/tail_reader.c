#include "tail_reader.h"

/* What precedes the tail reads as zeros: a reader may fetch more than the footer on a guess. */
static dw_code read_tail(dw_reader *reader, int64_t offset, size_t size, void *out, dw_error *err)
{
    dw_str tail = ((dw_tail_reader *)reader)->tail;
    if (offset < 0 || offset > reader->info.size || size > (size_t)(reader->info.size - offset))
        return dw_fail(err, DW_INVALID, "bad_argument", "the Parquet file is cut short");
    int64_t tail_start = reader->info.size - (int64_t)tail.size;
    size_t absent = offset < tail_start ? (size_t)(tail_start - offset) : 0;
    if (absent > size)
        absent = size;
    memset(out, 0, absent);
    if (size > absent)
        memcpy((char *)out + absent, tail.data + (offset + (int64_t)absent - tail_start),
               size - absent);
    return DW_OK;
}

dw_tail_reader dw_tail_reader_of(dw_str tail, int64_t file_size)
{
    return (dw_tail_reader){{.info.size = file_size, .read = read_tail}, tail};
}
