#include "runtime/lanes/portable.h"

#define LINK_ROW dun_link_row_portable
#include "kernels/merge/nearest.h"
