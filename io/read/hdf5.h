#ifndef DUN_READ_HDF5_H
#define DUN_READ_HDF5_H

#include "io/read/source.h"

void dun_read_hdf5_header(struct dun_h5 *h5, struct dun_file_facts *facts);

#endif
