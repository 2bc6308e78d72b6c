/* Reading snapshots and initial conditions. */
#include "io/hdf5/swift.h"
#include "runtime/base/memory.h"

#include <stdio.h>

struct dun_snapshot {
  struct dun_h5 h5;
  struct dun_snapshot_header header;
  double mass_table[DUN_PARTICLE_TYPES];
  struct dun_units from, to;
  char path[];
};

static double number(struct dun_h5 *h5, const char *object, const char *name, double fallback) {
  double values[DUN_PARTICLE_TYPES];
  return dun_h5_get(h5, object, name, H5T_NATIVE_DOUBLE, values, DUN_COUNT(values)) ? values[0]
                                                                                    : fallback;
}

static void read_units(struct dun_snapshot *snapshot, const struct dun_units *wanted) {
  struct dun_h5 *h5 = &snapshot->h5;
  snapshot->from = snapshot->to = (struct dun_units){1, 1, 1, 1, 1};
  if (!wanted || !dun_h5_exists(h5, "Units")) return;
  double values[3];
  for (int k = 0; k < 3; k++) {
    values[k] = number(h5, "Units", dun_unit_names[k], NAN);
    if (!(values[k] > 0) || !isfinite(values[k]))
      dun_h5_fail(h5, DUN_INVALID, "Units/%s is missing or not above 0", dun_unit_names[k]);
  }
  snapshot->from = (struct dun_units){values[0], values[1], values[2], 1, 1};
  snapshot->to = *wanted;
}

static void read_counts(struct dun_snapshot *snapshot) {
  struct dun_h5 *h5 = &snapshot->h5;
  uint64_t *counts = snapshot->header.counts, high[DUN_PARTICLE_TYPES] = {0};
  if (!dun_h5_get(h5, "Header", "NumPart_Total", H5T_NATIVE_UINT64, counts, DUN_PARTICLE_TYPES))
    dun_h5_fail(h5, DUN_INVALID, "Header/NumPart_Total is missing; is this a snapshot?");
  dun_h5_get(h5, "Header", "NumPart_Total_HighWord", H5T_NATIVE_UINT64, high, DUN_PARTICLE_TYPES);
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++)
    if (counts[type] >> 32 == 0) counts[type] += high[type] << 32;
  dun_h5_get(h5, "Header", "MassTable", H5T_NATIVE_DOUBLE, snapshot->mass_table,
             DUN_PARTICLE_TYPES);
}

static void read_header(struct dun_snapshot *snapshot) {
  struct dun_h5 *h5 = &snapshot->h5;
  struct dun_snapshot_header *header = &snapshot->header;
  read_counts(snapshot);
  const size_t sides = dun_h5_get(h5, "Header", "BoxSize", H5T_NATIVE_DOUBLE, header->box, 3);
  for (size_t d = sides; d && d < 3; d++) header->box[d] = header->box[0];
  for (size_t d = 0; d < 3; d++) {
    if (!(header->box[d] >= 0) || !isfinite(header->box[d]))
      dun_h5_fail(h5, DUN_INVALID, "Header/BoxSize holds %g", header->box[d]);
    header->box[d] *= dun_conversion(&snapshot->from, &snapshot->to, DUN_LENGTH);
  }
  header->time =
      number(h5, "Header", "Time", 0) * dun_conversion(&snapshot->from, &snapshot->to, DUN_TIME);
  header->entropies = number(h5, "Header", "Flag_Entropy_ICs", 0) != 0;
  header->cosmological = number(h5, "Cosmology", "Cosmological run", 0) != 0;
  header->open = number(h5, "RuntimePars", "PeriodicBoundariesOn", 1) == 0;

  const double dimension = number(h5, "Header", "Dimension", 3);
  const double files = number(h5, "Header", "NumFilesPerSnapshot", 1);
  if (dimension != 3)
    dun_h5_fail(h5, DUN_UNSUPPORTED, "Header/Dimension is %g; dunlin works in 3 dimensions only",
                dimension);
  if (files > 1)
    dun_h5_fail(h5, DUN_UNSUPPORTED,
                "this is one of %g files of a snapshot; give their virtual master file", files);
}

dun_status dun_snapshot_open(const char *path, const struct dun_units *units,
                             struct dun_snapshot **snapshot, struct dun_error *error) {
  struct dun_snapshot *opened = dun_alloc_zeroed(1, sizeof *opened + strlen(path) + 1);
  *snapshot = NULL;
  if (!opened) return dun_no_memory(error, path);
  dun_h5_open(&opened->h5, memcpy(opened->path, path, strlen(path) + 1), error);
  read_units(opened, units);
  read_header(opened);
  const dun_status status = dun_h5_leave(&opened->h5);
  if (status)
    dun_snapshot_close(opened);
  else
    *snapshot = opened;
  return status;
}

void dun_snapshot_close(struct dun_snapshot *snapshot) {
  if (!snapshot) return;
  dun_h5_enter(&snapshot->h5, NULL);
  dun_h5_finish(&snapshot->h5);
  free(snapshot);
}

const struct dun_snapshot_header *dun_snapshot_header(const struct dun_snapshot *snapshot) {
  return &snapshot->header;
}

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
    dun_h5_fail(h5, DUN_INVALID, "%s has %llu rows, but Header/NumPart_Total gives %zu", path,
                (unsigned long long)shape[0], rows);
}

static void add_array(struct dun_h5 *h5, struct dun_table *table, const struct dun_column *column,
                      enum dun_type type, void *data) {
  if (!h5->status)
    h5->status = dun_table_add(table, column->field, type, column->vector ? 3 : 1, data, h5->error);
}

/* A field that is not in the file. */
static void make_up(struct dun_snapshot *snapshot, int type, const struct dun_column *column,
                    enum dun_type as, double factor, struct dun_table *table) {
  const double mass = strcmp(column->field, "Masses") != 0 ? 0 : snapshot->mass_table[type];
  float *masses = NULL;
  if (mass != 0 || !table->rows)
    add_array(&snapshot->h5, table, column, as, &masses);
  else if (column->input == DUN_REQUIRED)
    dun_h5_fail(&snapshot->h5, DUN_INVALID, "PartType%d/%s is missing", type,
                dun_singular(column->field));
  for (size_t row = 0; masses && row < table->rows; row++) masses[row] = (float)(mass * factor);
}

static void read_column(struct dun_snapshot *snapshot, int type, const struct dun_column *column,
                        enum dun_type as, struct dun_table *table) {
  struct dun_h5 *h5 = &snapshot->h5;
  const double factor = dun_conversion(&snapshot->from, &snapshot->to, column->dimension);
  char path[128];
  snprintf(path, sizeof path, "PartType%d/%s", type, column->field);
  if (!dun_h5_exists(h5, path))
    snprintf(path, sizeof path, "PartType%d/%s", type, dun_singular(column->field));
  if (!dun_h5_exists(h5, path)) {
    make_up(snapshot, type, column, as, factor, table);
    return;
  }
  /* A double may be beyond a float's range until it has been converted. */
  if (as == DUN_F32 && factor != 1) as = DUN_F64;
  const hid_t dataset = dun_h5_check(h5, H5Dopen2(h5->file, path, H5P_DEFAULT), "read", path);
  void *data = NULL;
  if (!h5->status) check_shape(h5, dataset, path, table->rows, column->vector ? 3 : 1);
  add_array(h5, table, column, as, &data);
  if (!h5->status)
    dun_h5_check(h5, H5Dread(dataset, dun_h5_type(as), H5S_ALL, H5S_ALL, H5P_DEFAULT, data), "read",
                 path);
  if (!h5->status) dun_rescale(dun_table_find(table, column->field), table->rows, factor);
  dun_h5_release(h5, dataset);
}

static dun_status check_type(int type, struct dun_error *error) {
  if (type >= 0 && type < DUN_PARTICLE_TYPES) return DUN_OK;
  return dun_fail(error, DUN_INVALID, "there is no particle type %d", type);
}

dun_status dun_snapshot_read_positions(struct dun_snapshot *snapshot, int type,
                                       struct dun_table *table, struct dun_error *error) {
  const struct dun_column positions = {
      .field = "Coordinates", .dimension = DUN_LENGTH, .vector = true, .input = DUN_REQUIRED};
  DUN_TRY(check_type(type, error));
  table->rows = snapshot->header.counts[type];
  dun_h5_enter(&snapshot->h5, error);
  read_column(snapshot, type, &positions, DUN_F64, table);
  read_column(snapshot, type, &(struct dun_column){.field = "ParticleIDs"}, DUN_U64, table);
  return dun_h5_leave(&snapshot->h5);
}

dun_status dun_snapshot_read(struct dun_snapshot *snapshot, int type,
                             const struct dun_column *column, struct dun_table *table,
                             struct dun_error *error) {
  DUN_TRY(check_type(type, error));
  dun_h5_enter(&snapshot->h5, error);
  read_column(snapshot, type, column, DUN_F32, table);
  return dun_h5_leave(&snapshot->h5);
}
