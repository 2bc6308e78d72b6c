/* The only file that knows of parallel HDF5. */
#include "io/hdf5/shared.h"

#if HAVE_MPI && defined(H5_HAVE_PARALLEL)
#include "runtime/ranks/ranks.h"

/* Compressed writes would have to be collective, and have hung in HDF5 1.10. */
void dun_shared_open_together(struct dun_shared *shared) {
  struct dun_h5 *h5 = &shared->h5;
  if (shared->compression || shared->files == dun_rank_count(shared->ranks) ||
      !shared->ranks->wire->communicator)
    return;
  MPI_Comm all = *(MPI_Comm *)shared->ranks->wire->communicator, writers = all;
  if (shared->files > 1) MPI_Comm_split(all, shared->file, 0, &writers);
  shared->together = true;
  if (shared->writers > 1) {
    const hid_t access = dun_h5_check(h5, H5Pcreate(H5P_FILE_ACCESS), "write", "it");
    dun_h5_check(h5, H5Pset_fapl_mpio(access, writers, MPI_INFO_NULL), "write", "it");
    h5->file = dun_h5_check(h5, H5Fopen(h5->output.temporary, H5F_ACC_RDWR, access), "write", "it");
    dun_h5_release(h5, access);
  } else {
    dun_h5_reopen(h5, 0);
  }
  if (shared->files > 1) MPI_Comm_free(&writers);
}

#else

void dun_shared_open_together(struct dun_shared *shared) {
  (void)shared;
}

#endif
