/* How every dunlin function reports failure. The library never exits or prints, unless MPI itself
 * fails or deadlocks. */
#ifndef DUNLIN_STATUS_H
#define DUNLIN_STATUS_H

#ifdef __cplusplus
#define DUN_API extern "C" __attribute__((visibility("default")))
#else
#define DUN_API extern __attribute__((visibility("default")))
#endif

typedef enum dun_status {
  DUN_OK = 0,
  DUN_INVALID,     /* an argument, a parameter or the content of a file is wrong */
  DUN_UNSUPPORTED, /* well formed, but it asks for something that dunlin lacks */
  DUN_NO_MEMORY,
  DUN_SYSTEM,    /* the operating system or a library refused: a file, a thread */
  DUN_NUMERIC,   /* the computation cannot go on: a step below the minimum, a NaN */
  DUN_ELSEWHERE, /* another rank has failed; dun_agree() gives its reason */
} dun_status;

/* Filled when a function fails, untouched otherwise. Every `error` argument may be NULL. */
struct dun_error {
  char message[1024];
};

/* Formats a message into `error`. Thread-safe for distinct errors. */
DUN_API void dun_error_set(struct dun_error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Puts "`where`: " in front of the message. */
DUN_API void dun_error_prefix(struct dun_error *error, const char *where);

/* Sets the message and yields `status`: `return dun_fail(error, DUN_INVALID, "...", ...);` */
#define dun_fail(error, status, ...) (dun_error_set(error, __VA_ARGS__), (dun_status)(status))

/* Returns from the calling function if `call` fails. */
#define DUN_TRY(call)                                                                              \
  do {                                                                                             \
    const dun_status dun_status_ = (call);                                                         \
    if (dun_status_ != DUN_OK) return dun_status_;                                                 \
  } while (0)

/* The library's version, as "major.minor.patch". */
DUN_API const char *dun_version(void);

#endif
