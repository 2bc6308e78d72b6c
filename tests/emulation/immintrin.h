/* Stands in for the compiler's header, so that the AVX-512 loops can be tested on a processor
 * without it. SIMDe restates each intrinsic in portable C. .ci/run has the flags. */
#ifndef EMULATED_IMMINTRIN_H
#define EMULATED_IMMINTRIN_H

#define SIMDE_NO_NATIVE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

typedef uint16_t __mmask16; /* NOLINT(bugprone-reserved-identifier) */

#endif
