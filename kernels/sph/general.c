/* The schemes for any kernel and any number of dimensions. */
#include "kernels/sph/gas.h"

#define SUPPORT(params) ((params)->sph.kernel.support)
#define DIMENSIONS(params) ((params)->dimensions)

DUN_INLINE struct dun_shape_ shape(const struct params *params, float q) {
  return dun_kernel_shape_(&params->sph.kernel, q);
}

DUN_INLINE float normalise(const struct params *params, float value, float reach_inv) {
  return dun_kernel_divide_(&params->sph.kernel, params->sph.kernel.norm * value, reach_inv);
}

#include "kernels/sph/minimal.h"
#include "kernels/sph/sphenix.h"

const struct dun_schemes dun_general_schemes = {minimal_stages, sphenix_stages};
