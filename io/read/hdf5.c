/* The datasets of HDF5 snapshots. */
#include "io/read/hdf5.h"
#include "runtime/ranks/ranks.h"

#include <stdio.h>
#include <unistd.h>

enum { NAME_BYTES = 128 };

/* Before anything is allocated, so that a header cannot promise more than the file holds. */
static void check_shape(struct dun_h5 *h5, hid_t dataset, const char *path, size_t rows,
                        size_t width) {
  hsize_t shape[H5S_MAX_RANK] = {0, 1};
  const hid_t space = dun_h5_check(h5, H5Dget_space(dataset), "read", path);
  const int rank = H5Sget_simple_extent_dims(space, shape, NULL);
  dun_h5_release(h5, space);
  if (rank < 1 || rank > 2)
    dun_h5_fail(h5, DUN_INVALID, "%s has %d dimensions, expected 1 or 2", path, rank);
  else if (shape[1] != width)
    dun_h5_fail(h5, DUN_INVALID, "%s has %llu columns, expected %zu", path,
                (unsigned long long)shape[1], width);
  else if (shape[0] != rows)
    dun_h5_fail(h5, DUN_INVALID, "%s has %llu rows, but the header gives %zu", path,
                (unsigned long long)shape[0], rows);
}

/* HDF5 reads a source's name as a format, in which a plain % is doubled. */
static void unescape(char *name) {
  for (const char *from = name; (*name++ = *from);)
    from += from[0] == '%' && from[1] == '%' ? 2 : 1;
}

/* It looks for an absolute name where that says, and then for its last part; for any other beside
 * the master, and then in the current folder. Returns its size. */
static hsize_t check_piece(struct dun_h5 *h5, const char *name, const char *dataset) {
  const char *slash = strrchr(h5->path, '/');
  char beside[2 * PATH_MAX];
  snprintf(beside, sizeof beside, "%.*s%s", slash ? (int)(slash + 1 - h5->path) : 0, h5->path,
           name[0] == '/' ? strrchr(name, '/') + 1 : name);
  const char *path =
      access(beside, F_OK) || (name[0] == '/' && !access(name, F_OK)) ? name : beside;
  const hid_t file = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);
  if (file < 0)
    dun_h5_fail(h5, DUN_INVALID, "its piece %s %s", name,
                access(path, F_OK) ? "is missing" : "cannot be read");
  else if (H5Lexists(file, dataset, H5P_DEFAULT) <= 0)
    dun_h5_fail(h5, DUN_INVALID, "its piece %s has no %s", name, dataset);
  hsize_t size = 0;
  if (file >= 0) H5Fget_filesize(file, &size);
  dun_h5_release(h5, file);
  return size;
}

/* HDF5 would read the rows of a missing or damaged piece as zeros. */
static void check_pieces(struct dun_h5 *h5, hid_t dataset, const char *path, uint64_t rows) {
  uint64_t bytes = 0;
  const hid_t layout = dun_h5_check(h5, H5Dget_create_plist(dataset), "read", path);
  size_t count = 0;
  if (!h5->status && H5Pget_layout(layout) == H5D_VIRTUAL) H5Pget_virtual_count(layout, &count);
  for (size_t k = 0; k < count && !h5->status; k++) {
    char name[PATH_MAX] = "", source[PATH_MAX] = "";
    H5Pget_virtual_filename(layout, k, name, sizeof name);
    H5Pget_virtual_dsetname(layout, k, source, sizeof source);
    unescape(name);
    unescape(source);
    if (strcmp(name, ".") != 0) bytes += check_piece(h5, name, source);
  }
  dun_h5_check_room(h5, path, rows, bytes);
  dun_h5_release(h5, layout);
}

/* Negative, with no failure, if it is not there. */
static hid_t open_dataset(struct dun_snapshot *snapshot, const struct dun_wanted *field,
                          char path[NAME_BYTES]) {
  struct dun_h5 *h5 = &snapshot->h5;
  snprintf(path, NAME_BYTES, "PartType%d/%s", field->type, field->name);
  if (!dun_h5_exists(h5, path))
    snprintf(path, NAME_BYTES, "PartType%d/%s", field->type, dun_singular(field->name));
  if (!dun_h5_exists(h5, path)) return -1;
  const hid_t dataset = dun_h5_check(h5, H5Dopen2(h5->file, path, H5P_DEFAULT), "read", path);
  if (!h5->status)
    check_shape(h5, dataset, path, dun_rows_in(snapshot, snapshot->open_file, field->type),
                field->width);
  return dataset;
}

static dun_status open_file(struct dun_snapshot *snapshot, struct dun_file_facts *facts,
                            struct dun_error *error) {
  dun_h5_open(&snapshot->h5, snapshot->piece, error);
  snapshot->h5.piece_bytes = snapshot->ranks ? snapshot->ranks->piece_bytes : 0;
  dun_read_hdf5_header(&snapshot->h5, facts);
  for (int type = 0; type < DUN_PARTICLE_TYPES && facts->header.files > 1; type++)
    dun_h5_check_room(&snapshot->h5, "Header/NumPart_ThisFile", facts->here[type], 0);
  return dun_h5_leave(&snapshot->h5);
}

static dun_status find_field(struct dun_snapshot *snapshot, const struct dun_wanted *field,
                             enum dun_storage *storage, struct dun_error *error) {
  struct dun_h5 *h5 = &snapshot->h5;
  char path[NAME_BYTES];
  dun_h5_enter(h5, error);
  const hid_t dataset = open_dataset(snapshot, field, path);
  if (dataset >= 0 && !h5->status) {
    const hid_t type = dun_h5_check(h5, H5Dget_type(dataset), "read", path);
    *storage = H5Tget_class(type) == H5T_FLOAT && H5Tget_size(type) <= sizeof(float) ? DUN_SINGLE
                                                                                     : DUN_DOUBLE;
    dun_h5_release(h5, type);
    check_pieces(h5, dataset, path, dun_rows_in(snapshot, snapshot->open_file, field->type));
  }
  dun_h5_release(h5, dataset);
  return dun_h5_leave(h5);
}

static dun_status read_rows(struct dun_snapshot *snapshot, const struct dun_wanted *field,
                            uint64_t first, size_t rows, void *data, struct dun_error *error) {
  struct dun_h5 *h5 = &snapshot->h5;
  char path[NAME_BYTES];
  dun_h5_enter(h5, error);
  const hid_t dataset = open_dataset(snapshot, field, path);
  if (dataset < 0) dun_h5_fail(h5, DUN_INVALID, "%s is missing", path);
  dun_h5_transfer(h5, dataset, path, dun_h5_type(field->as), data, first, rows, field->width);
  dun_h5_release(h5, dataset);
  return dun_h5_leave(h5);
}

static void list_fields(struct dun_snapshot *snapshot, int type, char *text, size_t size) {
  char group[16], name[NAME_BYTES];
  snprintf(group, sizeof group, "PartType%d", type);
  dun_h5_enter(&snapshot->h5, NULL);
  for (hsize_t k = 0; H5Lget_name_by_idx(snapshot->h5.file, group, H5_INDEX_NAME, H5_ITER_INC, k,
                                         name, sizeof name, H5P_DEFAULT) >= 0;
       k++)
    dun_append(text, size, "%s%s", k ? ", " : "", name);
  dun_h5_leave(&snapshot->h5);
}

static void close_file(struct dun_snapshot *snapshot) {
  dun_h5_enter(&snapshot->h5, NULL);
  dun_h5_close(&snapshot->h5);
  dun_h5_leave(&snapshot->h5);
}

const struct dun_reader dun_hdf5_reader = {open_file, find_field, read_rows, list_fields,
                                           close_file};
