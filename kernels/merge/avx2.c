#include "runtime/lanes/avx2.h"

#define LINK_ROW dun_link_row_avx2
#include "kernels/merge/nearest.h"
