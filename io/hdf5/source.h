/* The inside of an open snapshot. Rank 0 reads the header. The particles are read by a few ranks,
 * each for itself and the ranks up to the next, and with one file open at a time. */
#ifndef DUN_SOURCE_H
#define DUN_SOURCE_H

#include "io/hdf5/swift.h"

/* What all ranks are told. */
struct dun_snapshot_facts {
  struct dun_snapshot_header header;
  double mass_table[DUN_PARTICLE_TYPES];
  struct dun_units from, to;
  int files;
  int stem; /* the length of "NAME." in NAME.K.hdf5, if there are several */
};

struct dun_snapshot {
  struct dun_snapshot_facts facts;
  struct dun_ranks *ranks;
  int readers;
  int served; /* how many ranks this one reads for, itself first; 0 if it is no reader */
  uint64_t (*starts)[DUN_PARTICLE_TYPES]; /* of each file's particles, and then the totals */
  struct dun_h5 h5;
  int open_file;
  char path[PATH_MAX], piece[PATH_MAX];
};

/* Makes `file` the open one. `h5` must have been entered. */
void dun_snapshot_turn_to(struct dun_snapshot *snapshot, int file);

#endif
