/* Smoothed-particle hydrodynamics, as modules for dun_sim_add_module(). */
#ifndef DUNLIN_SPH_H
#define DUNLIN_SPH_H

#include <dunlin/status.h>

struct dun_module;

#define DUN_SPH_ADIABATIC_INDEX (5.0 / 3.0)
/* The cubic spline ends at this multiple of the smoothing length. */
#define DUN_SPH_KERNEL_SUPPORT 1.825742

/* Density-energy SPH of an ideal gas in three dimensions, with the cubic spline, grad-h terms and
 * Monaghan's viscosity under Balsara's switch. It needs InternalEnergies, and adds Densities and
 * Pressures and the totals "internal_energy" and "entropy". Its parameters are in section SPH. */
DUN_API const struct dun_module dun_sph_minimal;

#endif
