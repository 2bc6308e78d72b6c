#include "runtime/lanes/avx2.h"

#define PASS dun_pass_avx2
#include "runtime/loops/pass.h"
