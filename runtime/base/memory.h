/* Checked allocation and growable arrays. Everything here is released with free(). */
#ifndef DUN_MEMORY_H
#define DUN_MEMORY_H

#include <dunlin/status.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>

#define DUN_CACHE_LINE 64
#define DUN_COUNT(array) (sizeof(array) / sizeof(array)[0])
#define DUN_MIN(a, b) ((a) < (b) ? (a) : (b))
#define DUN_MAX(a, b) ((a) > (b) ? (a) : (b))

/* Aligned to a cache line and not touched, so that its first writer places it. NULL only on
 * failure, even for a count of zero. */
void *dun_alloc(size_t count, size_t size);
void *dun_alloc_zeroed(size_t count, size_t size);
/* For memory that will all be used: huge pages spare it most of its page faults. */
void dun_advise_huge(void *memory, size_t bytes);
void *dun_alloc_dense(size_t count, size_t size);
/* Gives the whole pages of a range back to the system. Their content is lost. */
void dun_discard(void *memory, size_t bytes);

#define dun_no_memory(error, what) dun_fail(error, DUN_NO_MEMORY, "out of memory for %s", what)

#define DUN_ARRAY(type)                                                                            \
  struct {                                                                                         \
    type *items;                                                                                   \
    size_t count, capacity;                                                                        \
  }

/* `items` is the address of the array's pointer. Keeps the whole old capacity's content. */
bool dun_grow(void *items, size_t *capacity, size_t needed, size_t size);

/* Both are false, with the array unchanged, when memory runs out. */
#define DUN_RESERVE(array, needed)                                                                 \
  ((needed) <= (array).capacity ||                                                                 \
   dun_grow(&(array).items, &(array).capacity, needed, sizeof *(array).items))
#define DUN_APPEND(array, ...)                                                                     \
  (DUN_RESERVE(array, (array).count + 1) && ((array).items[(array).count++] = (__VA_ARGS__), true))

#endif
