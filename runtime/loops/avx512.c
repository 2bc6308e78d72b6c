#include "runtime/lanes/avx512.h"

#define PASS dun_pass_avx512
#include "runtime/loops/pass.h"
