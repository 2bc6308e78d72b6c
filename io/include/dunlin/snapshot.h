/* SWIFT's HDF5 initial conditions, snapshots and group catalogues.
 *
 * HDF5 is not always built thread-safe: call these from one thread at a time. Every file is
 * written as by dun_write_file(). Those that take an `error` are collective, apart from the last.
 */
#ifndef DUNLIN_SNAPSHOT_H
#define DUNLIN_SNAPSHOT_H

#include <dunlin/sim.h>
#include <dunlin/units.h>

#define DUN_PARTICLE_TYPES 7

struct dun_snapshot;

struct dun_snapshot_header {
  double box[3]; /* 0 if the file gives none */
  double time;
  uint64_t counts[DUN_PARTICLE_TYPES];
  bool cosmological;
  bool entropies; /* the internal energies are entropies */
  bool open;      /* the file says that its box is not periodic */
};

/* Zero is the default in every member. */
struct dun_input_options {
  const struct dun_units *units; /* to convert values to, if the file states its own */
  struct dun_ranks *ranks; /* each gets an equal stretch of the particles, in the files' order */
  /* How many of them open files, however many files there are. They are spread evenly. Default: 16,
   * or one rank in 16 if that is more. */
  int readers;
};

/* `options` may be NULL. `path` is a single file, a virtual master, or any one of NAME.K.hdf5. */
DUN_API dun_status dun_snapshot_open(const char *path, const struct dun_input_options *options,
                                     struct dun_snapshot **snapshot, struct dun_error *error);
/* NULL is ignored. */
DUN_API void dun_snapshot_close(struct dun_snapshot *snapshot);
DUN_API const struct dun_snapshot_header *dun_snapshot_header(const struct dun_snapshot *snapshot);

/* Starts an empty table with the Coordinates of one particle type, and its ParticleIDs if any. */
DUN_API dun_status dun_snapshot_read_positions(struct dun_snapshot *snapshot, int type,
                                               struct dun_table *table, struct dun_error *error);
/* Adds a column's field, which the file may name in the singular. If the file has none, that is an
 * error only for a DUN_REQUIRED column. Masses may come from the header's mass table. */
DUN_API dun_status dun_snapshot_read(struct dun_snapshot *snapshot, int type,
                                     const struct dun_column *column, struct dun_table *table,
                                     struct dun_error *error);

/* A numeric attribute of the snapshot's HydroScheme group, or a text one if `text` is set. */
struct dun_fact {
  const char *name, *text;
  double value;
};

struct dun_output_options {
  struct dun_units units;      /* of the simulation */
  struct dun_units file_units; /* all 0 for the same */
  const char *run_name;
  const struct dun_params *params; /* recorded in the file; may be NULL */
  const struct dun_fact *facts;    /* ends at a NULL name; may be NULL */
  int compression;                 /* 0, or a gzip level up to 9 */
  int64_t no_group;                /* the FOFGroupIDs of particles in no group */
  /* A snapshot NAME.hdf5 in more than one file is NAME.0.hdf5, NAME.1.hdf5 and so on, each written
   * by consecutive ranks, and a virtual master under its own name. There is at most one for a rank.
   */
  int files;
};

/* Writes the simulation as gas, at its viewing time. `members` is NULL, or holds FOFGroupIDs as
 * from dun_sim_fof(). */
DUN_API dun_status dun_write_snapshot(const char *path, struct dun_sim *sim,
                                      const struct dun_table *members,
                                      const struct dun_output_options *options,
                                      struct dun_error *error);

/* Writes the table that dun_sim_fof() has made. */
DUN_API dun_status dun_write_catalogue(const char *path, const struct dun_sim *sim,
                                       const struct dun_table *groups,
                                       const struct dun_output_options *options,
                                       struct dun_error *error);

/* Writes a table of gas, with the arrays that dun_sim_load() takes, so that SWIFT can read it. */
DUN_API dun_status dun_write_initial_conditions(const char *path, const struct dun_table *gas,
                                                const double box[3], struct dun_error *error);

#endif
