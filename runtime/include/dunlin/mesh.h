/* A box that is divided into equal cells. */
#ifndef DUNLIN_MESH_H
#define DUNLIN_MESH_H

#include <stdbool.h>

struct dun_mesh {
  double origin[3], extent[3];
  int cells[3];
  bool periodic[3]; /* or else it has walls; what lies beyond one belongs to the last cell */
};

#endif
