/* The inside of a log. */
#ifndef DUN_LOG_H
#define DUN_LOG_H

#include "io/output.h"
#include "runtime/base/memory.h"

#include <dunlin/logs.h>

struct dun_log {
  FILE *stream;
  off_t length; /* of its whole lines */
  char path[];
};

#endif
