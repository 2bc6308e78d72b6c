/* An external potential: a Plummer sphere, or with no softening a point mass. */
#include <dunlin/module.h>

struct body {
  float mass;
  struct dun_vec x, a;
};

struct params {
  struct dun_vec centre;
  float gm, softening, step_share;
};

DUN_INLINE float distance(const struct body *p, const struct params *params) {
  const struct dun_vec dx = dun_sub(p->x, params->centre);
  return sqrtf(dun_dot(dx, dx) + params->softening * params->softening);
}

DUN_INLINE void attract(struct body *p, float dt, const struct params *params) {
  (void)dt;
  const float r = distance(p, params);
  p->a = dun_scale(-params->gm / (r * r * r), dun_sub(p->x, params->centre));
}

DUN_PARTICLE_STAGE(attract, body, DUN_UPDATE, DUN_READS(x), DUN_WRITES(a));

/* A share of the time that a circular orbit takes for one radian. */
DUN_INLINE float orbital_time(const struct body *p, const struct params *params) {
  const float r = distance(p, params);
  return params->step_share * r * sqrtf(r / params->gm);
}

DUN_LIMIT_STAGE(orbital_time, body, DUN_READS(x));

DUN_INLINE float potential_energy(const struct body *p, const struct params *params) {
  return -p->mass * params->gm / distance(p, params);
}

DUN_TOTAL_STAGE(potential_energy, body, DUN_READS(mass, x));

DUN_MODULE(potential,
           .parameters = DUN_PARAMETERS(
               DUN_PARAMETER("Potential:centre", params, centre, DUN_NO_DEFAULT, DUN_ANY),
               DUN_PARAMETER("Potential:GM", params, gm, DUN_NO_DEFAULT, DUN_POSITIVE),
               DUN_PARAMETER("Potential:softening", params, softening, "0", DUN_NOT_NEGATIVE),
               DUN_PARAMETER("Potential:step_share", params, step_share, "0.02", DUN_POSITIVE)),
           .params_size = sizeof(struct params),
           .stages = DUN_STAGES(attract, orbital_time, potential_energy));
