#include "string_end.h"

#include <stddef.h>
#include <stdint.h>

const char *dw_string_end_portable(const char *at, const char *end)
{
    for (; at < end; at++) {
        if (*at == '"')
            return at;
        if (*at == '\\' && ++at == end)
            break;
    }
    return NULL;
}

#if defined(__x86_64__)
#include <immintrin.h>

enum {
    BLOCK = 32
};

__attribute__((target("avx2"))) static uint64_t positions_of(__m256i block, char c)
{
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(block, _mm256_set1_epi8(c)));
}

/* Statistics are full of \" but rarely hold \\, so a block is settled by two masks unless two
 * backslashes meet. */
__attribute__((target("avx2"))) static const char *string_end_avx2(const char *at, const char *end)
{
    while (end - at > BLOCK) {
        __m256i block = _mm256_loadu_si256((const __m256i *)at);
        uint64_t backslashes = positions_of(block, '\\'), escaped = backslashes << 1;
        uint64_t doubled = backslashes & escaped;
        uint64_t stops = (positions_of(block, '"') & ~escaped) | doubled;
        if (stops == 0) {
            at += BLOCK + (escaped >> BLOCK);
            continue;
        }
        at += __builtin_ctzll(stops);
        if (*at == '"')
            return at;
        at++;
    }
    return dw_string_end_portable(at, end);
}
#endif

const char *dw_string_end(const char *at, const char *end)
{
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2"))
        return string_end_avx2(at, end);
#endif
    return dw_string_end_portable(at, end);
}
