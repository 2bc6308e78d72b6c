/* Reading one column of a snapshot, so that each rank gets an equal stretch of its rows. */
#include "io/hdf5/source.h"
#include "runtime/ranks/route.h"

#include <stdio.h>
#include <unistd.h>

struct reading {
  struct dun_snapshot *snapshot;
  int type;
  enum dun_type as;
  size_t width;
  char path[128]; /* empty if the files have no such dataset */
};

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

static bool is_beside(const char *master, const char *name) {
  const char *slash = strrchr(master, '/');
  char path[2 * PATH_MAX];
  snprintf(path, sizeof path, "%.*s%s", slash ? (int)(slash + 1 - master) : 0, master, name);
  return !access(path, R_OK);
}

/* HDF5 would read the rows of a missing piece as zeros. It looks for an absolute name where that
 * says, and then for its last part beside the master. */
static void check_pieces(struct dun_h5 *h5, hid_t dataset, const char *path) {
  const hid_t layout = dun_h5_check(h5, H5Dget_create_plist(dataset), "read", path);
  size_t count = 0;
  if (!h5->status && H5Pget_layout(layout) == H5D_VIRTUAL) H5Pget_virtual_count(layout, &count);
  for (size_t k = 0; k < count && !h5->status; k++) {
    char name[PATH_MAX] = "", *to = name;
    H5Pget_virtual_filename(layout, k, name, sizeof name);
    for (const char *from = name; (*to++ = *from);)
      from += from[0] == '%' && from[1] == '%' ? 2 : 1;
    if (access(name, R_OK) && !is_beside(h5->path, name[0] == '/' ? strrchr(name, '/') + 1 : name))
      dun_h5_fail(h5, DUN_INVALID, "its piece %s is missing", name);
  }
  dun_h5_release(h5, layout);
}

static hid_t open_dataset(const struct reading *r, int file) {
  struct dun_snapshot *snapshot = r->snapshot;
  struct dun_h5 *h5 = &snapshot->h5;
  dun_snapshot_turn_to(snapshot, file);
  if (!dun_h5_exists(h5, r->path)) dun_h5_fail(h5, DUN_INVALID, "%s is missing", r->path);
  if (h5->status) return -1;
  const hid_t dataset = dun_h5_check(h5, H5Dopen2(h5->file, r->path, H5P_DEFAULT), "read", r->path);
  if (!h5->status)
    check_shape(h5, dataset, r->path,
                snapshot->starts[file + 1][r->type] - snapshot->starts[file][r->type], r->width);
  return dataset;
}

/* Rank 0 looks for the field, in the first file that has such particles. */
static dun_status find_dataset(struct reading *r, const char *field, struct dun_error *error) {
  struct dun_snapshot *snapshot = r->snapshot;
  struct dun_h5 *h5 = &snapshot->h5;
  if (!dun_rank(snapshot->ranks)) {
    int file = 0;
    while (file + 1 < snapshot->facts.files && !snapshot->starts[file + 1][r->type]) file++;
    dun_h5_enter(h5, error);
    dun_snapshot_turn_to(snapshot, file);
    snprintf(r->path, sizeof r->path, "PartType%d/%s", r->type, field);
    if (!dun_h5_exists(h5, r->path))
      snprintf(r->path, sizeof r->path, "PartType%d/%s", r->type, dun_singular(field));
    if (dun_h5_exists(h5, r->path)) {
      const hid_t dataset = open_dataset(r, file);
      if (!h5->status) check_pieces(h5, dataset, r->path);
      dun_h5_release(h5, dataset);
    } else {
      r->path[0] = '\0';
    }
    DUN_TRY(dun_h5_leave(h5));
  }
  return dun_broadcast(snapshot->ranks, 0, r->path, sizeof r->path, error);
}

static uint64_t first_row(const struct dun_snapshot *snapshot, int type, int rank) {
  return dun_share(snapshot->facts.header.counts[type], rank, dun_rank_count(snapshot->ranks));
}

static dun_status read_share(const struct reading *r, int rank, char *data,
                             struct dun_error *error) {
  struct dun_snapshot *snapshot = r->snapshot;
  struct dun_h5 *h5 = &snapshot->h5;
  const uint64_t first = first_row(snapshot, r->type, rank),
                 end = first_row(snapshot, r->type, rank + 1);
  dun_h5_enter(h5, error);
  for (int file = 0; file < snapshot->facts.files && !h5->status; file++) {
    const uint64_t start = snapshot->starts[file][r->type];
    const uint64_t from = DUN_MAX(first, start),
                   to = DUN_MIN(end, snapshot->starts[file + 1][r->type]);
    if (from >= to) continue;
    const hid_t dataset = open_dataset(r, file);
    dun_h5_transfer(h5, dataset, r->path, dun_h5_type(r->as),
                    data + (from - first) * r->width * dun_type_size(r->as), from - start,
                    to - from, r->width);
    dun_h5_release(h5, dataset);
  }
  return dun_h5_leave(h5);
}

/* Each reader reads the share of the rank `turn` places after it, and sends that as one row. */
static dun_status serve(const struct reading *r, int turn, const struct dun_table *table,
                        void *data, struct dun_error *error) {
  const struct dun_snapshot *snapshot = r->snapshot;
  const bool sends = turn < snapshot->served;
  const int rank = dun_rank(snapshot->ranks) + turn;
  const size_t rows =
      sends ? first_row(snapshot, r->type, rank + 1) - first_row(snapshot, r->type, rank)
            : table->rows;
  const size_t bytes = rows * r->width * dun_type_size(r->as);
  struct dun_route route;
  char *share = dun_alloc(sends, bytes);
  dun_status status =
      dun_route_plan(&route, snapshot->ranks, &(uint32_t){(uint32_t)rank}, NULL, sends, error);
  if (!status && share && sends) status = read_share(r, rank, share, error);
  if (status)
    free(share);
  else
    status = dun_route_deliver(&route, share, bytes, data, error);
  dun_route_free(&route);
  return status;
}

/* A field that is not in the file. */
static dun_status make_up(const struct reading *r, const struct dun_column *column, double factor,
                          struct dun_table *table, struct dun_error *error) {
  const struct dun_snapshot_facts *facts = &r->snapshot->facts;
  const double mass = strcmp(column->field, "Masses") != 0 ? 0 : facts->mass_table[r->type];
  float *masses;
  if (mass == 0 && facts->header.counts[r->type])
    return column->input != DUN_REQUIRED
               ? DUN_OK
               : dun_fail(error, DUN_INVALID, "%s: PartType%d/%s is missing", r->snapshot->path,
                          r->type, dun_singular(column->field));
  DUN_TRY(dun_table_add(table, column->field, r->as, r->width, &masses, error));
  for (size_t row = 0; row < table->rows; row++) masses[row] = (float)(mass * factor);
  return DUN_OK;
}

static dun_status read_column(struct dun_snapshot *snapshot, int type,
                              const struct dun_column *column, enum dun_type as,
                              struct dun_table *table, struct dun_error *error) {
  if (type < 0 || type >= DUN_PARTICLE_TYPES)
    return dun_fail(error, DUN_INVALID, "there is no particle type %d", type);
  struct reading r = {snapshot, type, as, column->vector ? 3 : 1, ""};
  const double factor =
      dun_conversion(&snapshot->facts.from, &snapshot->facts.to, column->dimension);
  const int rank = dun_rank(snapshot->ranks);
  const uint64_t first = first_row(snapshot, type, rank),
                 rows = first_row(snapshot, type, rank + 1) - first;
  if (table->count && table->rows != rows)
    return dun_fail(error, DUN_INVALID, "the table for %s holds other particles", column->field);
  table->first_row = first;
  table->rows = rows;
  DUN_TRY(find_dataset(&r, column->field, error));
  if (!r.path[0]) return make_up(&r, column, factor, table, error);

  /* A double may be beyond a float's range until it has been converted. */
  if (as == DUN_F32 && factor != 1) r.as = DUN_F64;
  void *data;
  DUN_TRY(dun_table_add(table, column->field, r.as, r.width, &data, error));
  if (snapshot->served) DUN_TRY(read_share(&r, rank, data, error));
  for (int turn = 1; turn * snapshot->readers < dun_rank_count(snapshot->ranks); turn++)
    DUN_TRY(serve(&r, turn, table, data, error));
  dun_rescale(dun_table_find(table, column->field), table->rows, factor);
  return DUN_OK;
}

dun_status dun_snapshot_read_positions(struct dun_snapshot *snapshot, int type,
                                       struct dun_table *table, struct dun_error *error) {
  const struct dun_column positions = {
      .field = "Coordinates", .dimension = DUN_LENGTH, .vector = true, .input = DUN_REQUIRED};
  dun_status status = read_column(snapshot, type, &positions, DUN_F64, table, error);
  if (!status)
    status = read_column(snapshot, type, &(struct dun_column){.field = "ParticleIDs"}, DUN_U64,
                         table, error);
  return dun_agree(snapshot->ranks, status, error);
}

dun_status dun_snapshot_read(struct dun_snapshot *snapshot, int type,
                             const struct dun_column *column, struct dun_table *table,
                             struct dun_error *error) {
  return dun_agree(snapshot->ranks, read_column(snapshot, type, column, DUN_F32, table, error),
                   error);
}
