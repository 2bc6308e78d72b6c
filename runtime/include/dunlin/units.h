/* Systems of units, and cosmologies. */
#ifndef DUNLIN_UNITS_H
#define DUNLIN_UNITS_H

#include <dunlin/module.h>

#define DUN_MEGAPARSEC 3.08567758149e24 /* cm */
#define DUN_SOLAR_MASS 1.98841e33       /* g */

/* Each in cgs. */
struct dun_units {
  double mass, length, time, current, temperature;
};

/* The unit of a quantity with that dimension, in cgs. */
static inline double dun_unit_of(const struct dun_units *units, struct dun_dimension dimension) {
  return pow(units->mass, (double)dimension.mass) * pow(units->length, (double)dimension.length) *
         pow(units->time, (double)dimension.time);
}

/* Multiply by this to take such a quantity from one system to another. */
static inline double dun_conversion(const struct dun_units *from, const struct dun_units *to,
                                    struct dun_dimension dimension) {
  const struct dun_units ratio = {from->mass / to->mass, from->length / to->length,
                                  from->time / to->time, 1, 1};
  return dun_unit_of(&ratio, dimension);
}

/* Densities are today's, over the critical one. What they leave of 1 is curvature. */
struct dun_cosmology {
  double hubble; /* little h */
  double omega_matter, omega_baryon, omega_lambda, omega_radiation;
  double w_excess, w_a; /* dark energy has w = -1 + w_excess + w_a (1 - a) */
};

/* (H / H0)^2 */
static inline double dun_expansion2(const struct dun_cosmology *c, double redshift) {
  const double zoom = 1 + redshift;
  const double curvature = 1 - c->omega_matter - c->omega_lambda - c->omega_radiation;
  return ((c->omega_radiation * zoom + c->omega_matter) * zoom + curvature) * zoom * zoom +
         c->omega_lambda * pow(zoom, 3 * (c->w_excess + c->w_a)) *
             exp(-3 * c->w_a * redshift / zoom);
}

#endif
