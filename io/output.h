/* Making a file appear only when it is complete. */
#ifndef DUN_OUTPUT_H
#define DUN_OUTPUT_H

#include <dunlin/status.h>

#include <limits.h>

struct dun_output {
  const char *path;
  char temporary[PATH_MAX];
};

/* Makes the folders above `path`. */
dun_status dun_make_folders(const char *path, struct dun_error *error);

/* `stamp` keeps the temporary file apart from other jobs'. It is the ID of one of the processes. */
void dun_output_name(struct dun_output *output, const char *path, long stamp);

/* Also makes the folders, and an empty temporary file for the caller to overwrite. */
dun_status dun_output_begin(struct dun_output *output, const char *path, long stamp,
                            struct dun_error *error);

/* Waits until what this node has written to the temporary file is on disk. */
dun_status dun_output_sync(const struct dun_output *output, struct dun_error *error);

/* Publishes the closed temporary file if `status` is DUN_OK, and else removes it. */
dun_status dun_output_end(struct dun_output *output, dun_status status, struct dun_error *error);

/* Waits until the names in the folder of `path` are on disk. */
dun_status dun_sync_folder(const char *path, struct dun_error *error);

/* Removes the temporary files that killed jobs have left for `path`. */
void dun_remove_partials(const char *path);

/* From errno. */
dun_status dun_cannot(struct dun_error *error, const char *verb, const char *path);

#endif
