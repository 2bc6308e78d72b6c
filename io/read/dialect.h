/* Working out how a text table was saved. */
#ifndef DUN_DIALECT_H
#define DUN_DIALECT_H

#include "io/read/records.h"

struct dun_dialect {
  char delimiter;
  size_t count; /* of columns */
  bool named;
  struct dun_place data;
  struct dun_record header, scratch;
};

/* False if the text has neither a header nor a row of numbers. `columns` may be NULL. */
bool dun_find_dialect(const char *text, const char *columns, struct dun_dialect *dialect);

#endif
