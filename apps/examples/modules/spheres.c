/* Soft spheres, which push each other apart like springs where they overlap. There is no SPH. */
#include <dunlin/module.h>

struct sphere {
  float mass, h, energy;
  struct dun_vec v, a;
};

struct params {
  float diameter, stiffness;
};

/* Neighbours are those within h. */
DUN_INLINE void set_size(struct sphere *p, float dt, const struct params *params) {
  (void)dt;
  p->h = params->diameter;
}

DUN_PARTICLE_STAGE(set_size, sphere, DUN_START, DUN_READS(), DUN_WRITES(h));

struct contact_sums {
  struct dun_vec push;
  float overlap2;
};

DUN_INLINE void contact_pair(struct contact_sums *sum, const struct sphere *i,
                             const struct sphere *j, struct dun_pair pair,
                             const struct params *params) {
  (void)i, (void)j;
  const float overlap = params->diameter - pair.r;
  sum->push = dun_add_scaled(sum->push, overlap * pair.r_inv, pair.dx);
  sum->overlap2 += overlap * overlap;
}

DUN_INLINE void contact_finish(struct sphere *i, const struct contact_sums *sum,
                               const struct params *params) {
  i->a = dun_scale(params->stiffness / i->mass, sum->push);
  i->energy = 0.25f * params->stiffness * sum->overlap2; /* its half of each spring's */
}

DUN_LOOP_STAGE(contact, sphere, DUN_SYMMETRIC, DUN_READS(mass), DUN_NEIGHBOURS(),
               DUN_WRITES(a, energy));

/* A collision takes many steps, and a fast sphere does not jump into another. */
DUN_INLINE float contact_time(const struct sphere *p, const struct params *params) {
  return 0.05f * dun_min(sqrtf(p->mass / params->stiffness), params->diameter / dun_norm(p->v));
}

DUN_LIMIT_STAGE(contact_time, sphere, DUN_READS(mass, v));

DUN_INLINE float potential_energy(const struct sphere *p, const struct params *params) {
  (void)params;
  return p->energy;
}

DUN_TOTAL_STAGE(potential_energy, sphere, DUN_READS(energy));

DUN_MODULE(spheres,
           .columns = DUN_COLUMNS({"energy", "ContactEnergies", "Energy in the contacts",
                                   .dimension = {1, 2, -2}}),
           .parameters = DUN_PARAMETERS(
               DUN_PARAMETER("Spheres:diameter", params, diameter, "1", DUN_POSITIVE),
               DUN_PARAMETER("Spheres:stiffness", params, stiffness, "1000", DUN_POSITIVE)),
           .params_size = sizeof(struct params),
           .stages = DUN_STAGES(set_size, contact, contact_time, potential_energy));
