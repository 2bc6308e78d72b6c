#include "runtime/lanes/avx512.h"

#define LINK_ROW dun_link_row_avx512
#include "kernels/merge/nearest.h"
