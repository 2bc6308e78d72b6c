#include "runtime/lanes/portable.h"

#define PASS dun_pass_portable
#include "runtime/loops/pass.h"
