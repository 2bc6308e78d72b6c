/* Small binary snapshots, written byte by byte from the formats' definitions. */
#ifndef SAMPLES_H
#define SAMPLES_H

#include "tests/support.h"

/* Each has this many of gas, of dark matter and of stars, which are numbered on from 0. */
enum { OF_EACH = 64 };

struct sample_form {
  bool labelled, big_endian, wide;
  int files;
};

/* Each type is a 4^3 lattice in a box of 4, a little to the side of the one before. */
double sample_x(size_t particle, int axis);
double sample_v(size_t particle, int axis);
double sample_mass(size_t particle);

/* Several files are PATH.0 and so on. IDs count from 1, and above 2^40 if they are wide. */
void write_gadget(const char *path, struct sample_form form);
void write_tipsy(const char *path, struct sample_form form);

#endif
