/* Opening snapshots and initial conditions: the header, and which file has which particles. */
#include "io/hdf5/source.h"
#include "runtime/ranks/ranks.h"

#include <ctype.h>
#include <stdio.h>

enum { MOST_FILES = 1 << 20, FEWEST_READERS = 16, RANKS_PER_READER = 16 };

static double number(struct dun_h5 *h5, const char *object, const char *name, double fallback) {
  double values[DUN_PARTICLE_TYPES];
  return dun_h5_get(h5, object, name, H5T_NATIVE_DOUBLE, values, DUN_COUNT(values)) ? values[0]
                                                                                    : fallback;
}

static void read_units(struct dun_snapshot *snapshot, const struct dun_units *wanted) {
  struct dun_h5 *h5 = &snapshot->h5;
  snapshot->facts.from = snapshot->facts.to = (struct dun_units){1, 1, 1, 1, 1};
  if (!wanted || !dun_h5_exists(h5, "Units")) return;
  double values[3];
  for (int k = 0; k < 3; k++) {
    values[k] = number(h5, "Units", dun_unit_names[k], NAN);
    if (!(values[k] > 0) || !isfinite(values[k]))
      dun_h5_fail(h5, DUN_INVALID, "Units/%s is missing or not above 0", dun_unit_names[k]);
  }
  snapshot->facts.from = (struct dun_units){values[0], values[1], values[2], 1, 1};
  snapshot->facts.to = *wanted;
}

static void read_counts(struct dun_snapshot *snapshot) {
  struct dun_h5 *h5 = &snapshot->h5;
  uint64_t *counts = snapshot->facts.header.counts, high[DUN_PARTICLE_TYPES] = {0};
  if (!dun_h5_get(h5, "Header", "NumPart_Total", H5T_NATIVE_UINT64, counts, DUN_PARTICLE_TYPES))
    dun_h5_fail(h5, DUN_INVALID, "Header/NumPart_Total is missing; is this a snapshot?");
  dun_h5_get(h5, "Header", "NumPart_Total_HighWord", H5T_NATIVE_UINT64, high, DUN_PARTICLE_TYPES);
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++)
    if (counts[type] >> 32 == 0) counts[type] += high[type] << 32;
  dun_h5_get(h5, "Header", "MassTable", H5T_NATIVE_DOUBLE, snapshot->facts.mass_table,
             DUN_PARTICLE_TYPES);
}

static void read_header(struct dun_snapshot *snapshot) {
  struct dun_h5 *h5 = &snapshot->h5;
  struct dun_snapshot_header *header = &snapshot->facts.header;
  read_counts(snapshot);
  const size_t sides = dun_h5_get(h5, "Header", "BoxSize", H5T_NATIVE_DOUBLE, header->box, 3);
  for (size_t d = sides; d && d < 3; d++) header->box[d] = header->box[0];
  for (size_t d = 0; d < 3; d++) {
    if (!(header->box[d] >= 0) || !isfinite(header->box[d]))
      dun_h5_fail(h5, DUN_INVALID, "Header/BoxSize holds %g", header->box[d]);
    header->box[d] *= dun_conversion(&snapshot->facts.from, &snapshot->facts.to, DUN_LENGTH);
  }
  header->time = number(h5, "Header", "Time", 0) *
                 dun_conversion(&snapshot->facts.from, &snapshot->facts.to, DUN_TIME);
  header->entropies = number(h5, "Header", "Flag_Entropy_ICs", 0) != 0;
  header->cosmological = number(h5, "Cosmology", "Cosmological run", 0) != 0;
  header->open = number(h5, "RuntimePars", "PeriodicBoundariesOn", 1) == 0;

  const double dimension = number(h5, "Header", "Dimension", 3);
  const double files = number(h5, "Header", "NumFilesPerSnapshot", 1);
  if (dimension != 3)
    dun_h5_fail(h5, DUN_UNSUPPORTED, "Header/Dimension is %g; dunlin works in 3 dimensions only",
                dimension);
  if (!(files <= MOST_FILES))
    dun_h5_fail(h5, DUN_INVALID, "Header/NumFilesPerSnapshot is %g", files);
  snapshot->facts.files = files > 1 && !h5->status ? (int)files : 1;
}

static void find_stem(struct dun_snapshot *snapshot) {
  const char *path = snapshot->path, *end = strrchr(path, '.'), *digits = end;
  while (digits && digits > path && isdigit((unsigned char)digits[-1])) digits--;
  if (end && digits < end && digits > path && digits[-1] == '.')
    snapshot->facts.stem = (int)(digits - path);
  else
    dun_h5_fail(
        &snapshot->h5, DUN_INVALID,
        "it is one of %d files, but is not named like NAME.0.hdf5, so the others cannot be found",
        snapshot->facts.files);
}

void dun_snapshot_turn_to(struct dun_snapshot *snapshot, int file) {
  struct dun_h5 *h5 = &snapshot->h5;
  if (h5->status || (h5->file >= 0 && snapshot->open_file == file)) return;
  const size_t piece_bytes = h5->piece_bytes;
  const bool several = snapshot->facts.files > 1;
  dun_h5_close(h5);
  if (several)
    snprintf(snapshot->piece, PATH_MAX, "%.*s%d%s", snapshot->facts.stem, snapshot->path, file,
             strrchr(snapshot->path, '.'));
  dun_h5_leave(h5);
  dun_h5_open(h5, several ? snapshot->piece : snapshot->path, h5->error);
  h5->piece_bytes = piece_bytes;
  snapshot->open_file = file;
}

/* The readers share the headers among them. */
static dun_status count_files(struct dun_snapshot *snapshot, int reader, struct dun_error *error) {
  const int files = snapshot->facts.files;
  const uint64_t *totals = snapshot->facts.header.counts;
  snapshot->starts = dun_alloc_zeroed((size_t)files + 1, sizeof *snapshot->starts);
  if (!snapshot->starts) return dun_no_memory(error, snapshot->path);
  if (files == 1) {
    memcpy(snapshot->starts[1], totals, sizeof *snapshot->starts);
    return DUN_OK;
  }
  struct dun_h5 *h5 = &snapshot->h5;
  dun_h5_enter(h5, error);
  for (int file = reader; snapshot->served && file < files; file += snapshot->readers) {
    dun_snapshot_turn_to(snapshot, file);
    if (!dun_h5_get(h5, "Header", "NumPart_ThisFile", H5T_NATIVE_UINT64, snapshot->starts[file + 1],
                    DUN_PARTICLE_TYPES))
      dun_h5_fail(h5, DUN_INVALID, "Header/NumPart_ThisFile is missing");
  }
  DUN_TRY(dun_h5_leave(h5));
  DUN_TRY(dun_combine(snapshot->ranks, DUN_SUM, DUN_U64, snapshot->starts[1],
                      (size_t)files * DUN_PARTICLE_TYPES, error));
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++) {
    for (int file = 0; file < files; file++)
      snapshot->starts[file + 1][type] += snapshot->starts[file][type];
    if (snapshot->starts[files][type] != totals[type])
      return dun_fail(
          error, DUN_INVALID,
          "%s: its %d files hold %llu particles of type %d, but Header/NumPart_Total gives %llu",
          snapshot->path, files, (unsigned long long)snapshot->starts[files][type], type,
          (unsigned long long)totals[type]);
  }
  return DUN_OK;
}

static dun_status open_snapshot(struct dun_snapshot *snapshot,
                                const struct dun_input_options *options, struct dun_error *error) {
  struct dun_ranks *ranks = snapshot->ranks = options->ranks;
  const int rank = dun_rank(ranks), size = dun_rank_count(ranks);
  const int wanted =
      options->readers > 0 ? options->readers : DUN_MAX(FEWEST_READERS, size / RANKS_PER_READER);
  snapshot->readers = DUN_MIN(wanted, size);
  const int reader = dun_share_of((uint64_t)size, (uint64_t)rank, snapshot->readers);
  if (dun_share((uint64_t)size, reader, snapshot->readers) == (uint64_t)rank)
    snapshot->served = (int)dun_share((uint64_t)size, reader + 1, snapshot->readers) - rank;
  if (!rank) {
    dun_h5_open(&snapshot->h5, snapshot->path, error);
    read_units(snapshot, options->units);
    read_header(snapshot);
    if (snapshot->facts.files > 1) find_stem(snapshot);
    dun_h5_close(&snapshot->h5);
    DUN_TRY(dun_h5_leave(&snapshot->h5));
  }
  snapshot->h5.piece_bytes = ranks ? ranks->piece_bytes : 0;
  DUN_TRY(dun_broadcast(ranks, 0, &snapshot->facts, sizeof snapshot->facts, error));
  return count_files(snapshot, reader, error);
}

dun_status dun_snapshot_open(const char *path, const struct dun_input_options *options,
                             struct dun_snapshot **snapshot, struct dun_error *error) {
  const struct dun_input_options chosen = options ? *options : (struct dun_input_options){0};
  struct dun_snapshot *opened = dun_alloc_zeroed(1, sizeof *opened);
  *snapshot = NULL;
  if (!opened) return dun_agree(chosen.ranks, dun_no_memory(error, path), error);
  opened->h5 = (struct dun_h5){.path = opened->path, .file = -1};
  dun_status status = snprintf(opened->path, PATH_MAX, "%s", path) < PATH_MAX - 16
                          ? open_snapshot(opened, &chosen, error)
                          : dun_fail(error, DUN_INVALID, "%.100s...: the path is too long", path);
  status = dun_agree(chosen.ranks, status, error);
  if (status)
    dun_snapshot_close(opened);
  else
    *snapshot = opened;
  return status;
}

void dun_snapshot_close(struct dun_snapshot *snapshot) {
  if (!snapshot) return;
  dun_h5_enter(&snapshot->h5, NULL);
  dun_h5_close(&snapshot->h5);
  dun_h5_leave(&snapshot->h5);
  free(snapshot->starts);
  free(snapshot);
}

const struct dun_snapshot_header *dun_snapshot_header(const struct dun_snapshot *snapshot) {
  return &snapshot->facts.header;
}
