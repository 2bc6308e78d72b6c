/* Smoothed-particle hydrodynamics, as modules for dun_sim_add_module(). */
#ifndef DUNLIN_SPH_H
#define DUNLIN_SPH_H

#include <dunlin/status.h>

struct dun_module;

#define DUN_SPH_ADIABATIC_INDEX (5.0 / 3.0)
/* The cubic spline ends at this multiple of the smoothing length. */
#define DUN_SPH_KERNEL_SUPPORT 1.825742

/* The defaults of SPH:H_mass_fraction and SPH:H_ionization_temperature. */
#define DUN_SPH_HYDROGEN "0.752"
#define DUN_SPH_IONISATION "1e4"

/* The energy per unit mass of hydrogen and helium, fully ionised above `ionisation` and neutral
 * below it. All is in cgs. */
static inline double dun_sph_energy_at(double temperature, double hydrogen, double ionisation) {
  const double boltzmann_per_proton = 1.380649e-16 / 1.67262192e-24;
  const double particles_per_proton =
      (temperature > ionisation ? 3 + 5 * hydrogen : 1 + 3 * hydrogen) / 4;
  return boltzmann_per_proton * particles_per_proton * temperature / (DUN_SPH_ADIABATIC_INDEX - 1);
}

/* Density-energy SPH of an ideal gas in three dimensions, with the cubic spline, grad-h terms and
 * Monaghan's viscosity under Balsara's switch. It needs InternalEnergies, and adds Densities and
 * Pressures and the totals "internal_energy" and "entropy". Its parameters are in section SPH. */
DUN_API const struct dun_module dun_sph_minimal;

#endif
