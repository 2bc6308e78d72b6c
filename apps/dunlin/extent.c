/* How far a table's particles reach. */
#include "cli.h"

#include <math.h>

dun_status find_extent(const struct dun_table *particles, double *least, double *most,
                       struct dun_error *error) {
  const struct dun_array *array = dun_table_find(particles, "Coordinates");
  const double *x = array->data;
  for (size_t d = 0; d < array->width; d++) least[d] = INFINITY, most[d] = -INFINITY;
  for (size_t row = 0; row < particles->rows; row++)
    for (size_t d = 0; d < array->width; d++, x++) {
      if (*x < least[d] && isfinite(*x)) least[d] = *x;
      if (*x > most[d] && isfinite(*x)) most[d] = *x;
    }
  DUN_TRY(dun_combine(all_ranks(), DUN_LEAST, DUN_F64, least, array->width, error));
  return dun_combine(all_ranks(), DUN_MOST, DUN_F64, most, array->width, error);
}
