/* "Minimal" density-energy SPH (Price 2012; Monaghan 1997; Balsara 1995).
 *
 * Sums are kept free of powers of h, and products are ordered so that no intermediate value is
 * much larger than the result: rho^2 and h^-4 overflow a float in a small enough clump. */
#include "kernels/sph/spline.h"

#include <dunlin/module.h>

#define GAMMA ((float)DUN_SPH_ADIABATIC_INDEX)

struct gas {
  float mass, h, h_rate;
  struct dun_vec v, a;
  float u, du_dt, rho, pressure, sound_speed;
  float grad_h; /* F, a mass: the grad-h factor of a pair is f_ij = 1 - F_i / m_j */
  float balsara, signal_speed;
};

struct params {
  float eta, cfl, alpha, volume_change;
  float h_tolerance, h_max;
  int64_t iterations;
  double initial_temperature, minimal_temperature, hydrogen, ionisation_temperature, unit_velocity,
      unit_temperature;
  float initial_u, least_u, log_h_change;
};

DUN_INLINE void equation_of_state(struct gas *p) {
  p->pressure = (GAMMA - 1.0f) * p->rho * p->u;
  p->sound_speed = sqrtf(GAMMA * (GAMMA - 1.0f) * p->u);
}

/* Density, smoothing length and velocity gradients. */

struct density_sums {
  float number, number_dq; /* f and q f' */
  float mass, mass_dq;     /* the same, weighted by mass */
  float divergence;
  struct dun_vec curl;
};

DUN_INLINE void density_pair(struct density_sums *sum, const struct gas *i, const struct gas *j,
                             struct dun_pair pair, const struct params *params) {
  (void)params;
  const float q = pair.r * (1.0f / (SUPPORT * i->h));
  const struct spline w = spline(q);
  sum->number += w.f;
  sum->number_dq += q * w.df_dq;
  sum->mass += j->mass * w.f;
  sum->mass_dq += j->mass * (q * w.df_dq);

  const struct dun_vec dv = dun_sub(i->v, j->v);
  const float weight = j->mass * w.df_dq * pair.r_inv;
  sum->divergence -= weight * dun_dot(dv, pair.dx);
  sum->curl = dun_add_scaled(sum->curl, weight, dun_cross(dv, pair.dx));
}

/* n h^3 - eta^3 */
DUN_INLINE struct dun_residual density_residual(const struct density_sums *sum, const struct gas *i,
                                                const struct params *params) {
  (void)i;
  const float scale = NORM / (SUPPORT * SUPPORT * SUPPORT), eta = params->eta;
  return (struct dun_residual){scale * (sum->number + F_CENTRE) - eta * eta * eta,
                               -scale * sum->number_dq};
}

DUN_INLINE void density_finish(struct gas *i, const struct density_sums *sum,
                               const struct params *params) {
  const float reach_inv = 1.0f / (SUPPORT * i->h);
  const float mass = sum->mass + i->mass * F_CENTRE, number = sum->number + F_CENTRE;
  i->rho = NORM * mass * reach_inv * reach_inv * reach_inv;
  equation_of_state(i);

  const bool held = (int)(-sum->number_dq < 3e-4f * number) | (int)(i->h > 0.9999f * params->h_max);
  i->grad_h = held ? 0.0f : (3.0f * mass + sum->mass_dq) / sum->number_dq;

  /* All three terms are times H. */
  const float divergence = fabsf(sum->divergence) / mass;
  const float curl = dun_norm(dun_scale(1.0f / mass, sum->curl));
  const float all = divergence + curl + 1e-4f * SUPPORT * i->sound_speed;
  i->balsara = all > 0.0f ? divergence / all : 0.0f;
}

DUN_SOLVE_STAGE(density, gas, DUN_READS(h, mass, v, u), DUN_NEIGHBOURS(mass, v),
                DUN_WRITES(rho, pressure, sound_speed, grad_h, balsara));

/* Pressure and viscous forces. */

struct force_sums {
  struct dun_vec a;
  float du_dt, compression, signal_speed;
};

/* (dW/dr) / rho */
DUN_INLINE float gradient(const struct gas *p, float rho_inv, float r) {
  const float reach_inv = (1.0f / SUPPORT) / p->h;
  const float scale = NORM * rho_inv * reach_inv * reach_inv * reach_inv * reach_inv;
  return scale * spline(r * reach_inv).df_dq;
}

DUN_INLINE void force_pair(struct force_sums *sum, const struct gas *i, const struct gas *j,
                           struct dun_pair pair, const struct params *params) {
  const float rho_j_inv = 1.0f / j->rho;
  /* m_j f_ij W'_i / rho_i, and m_j f_ji W'_j / rho_j */
  const float g_i = (j->mass - i->grad_h) * gradient(i, 1.0f / i->rho, pair.r);
  const float g_j =
      j->mass * (1.0f - j->grad_h * (1.0f / i->mass)) * gradient(j, rho_j_inv, pair.r);

  const float w = dun_dot(dun_sub(i->v, j->v), pair.dx) * pair.r_inv, mu = dun_min(w, 0.0f);
  const float signal_speed = i->sound_speed + j->sound_speed - 3.0f * mu;
  const float share_i = i->rho / (i->rho + j->rho);
  const float viscous = -0.25f * params->alpha * (i->balsara + j->balsara) * signal_speed * mu *
                        (g_j + share_i * (g_i - g_j));

  /* P / rho = c^2 / gamma */
  const float push_i = (1.0f / GAMMA) * i->sound_speed * i->sound_speed * g_i;
  const float push_j = (1.0f / GAMMA) * j->sound_speed * j->sound_speed * g_j;
  sum->a = dun_add_scaled(sum->a, -(push_i + push_j + viscous), dun_scale(pair.r_inv, pair.dx));
  sum->du_dt += (push_i + 0.5f * viscous) * w;
  sum->compression += i->rho * rho_j_inv * g_i * w;
  sum->signal_speed = dun_max(sum->signal_speed, signal_speed);
}

DUN_INLINE void force_finish(struct gas *i, const struct force_sums *sum,
                             const struct params *params) {
  (void)params;
  i->a = sum->a;
  i->du_dt = sum->du_dt;
  i->h_rate = sum->compression * (-1.0f / 3.0f);
  i->signal_speed = dun_max(2.0f * i->sound_speed, sum->signal_speed);
}

DUN_LOOP_STAGE(force, gas, DUN_SYMMETRIC, DUN_READS(h, mass, v, rho, sound_speed, grad_h, balsara),
               DUN_NEIGHBOURS(h, mass, v, rho, sound_speed, grad_h, balsara),
               DUN_WRITES(a, du_dt, h_rate, signal_speed));

/* Time integration. */

DUN_INLINE void warm_up(struct gas *p, float dt, const struct params *params) {
  (void)dt;
  p->u = dun_max(params->least_u, params->initial_u > 0.0f ? params->initial_u : p->u);
}

DUN_PARTICLE_STAGE(warm_up, gas, DUN_START, DUN_READS(u), DUN_WRITES(u));

DUN_INLINE void heat(struct gas *p, float dt, const struct params *params) {
  const float u = dun_max(0.5f * p->u, p->u + p->du_dt * dt);
  p->du_dt = u < params->least_u ? 0.0f : p->du_dt;
  p->u = dun_max(params->least_u, u);
}

DUN_PARTICLE_STAGE(heat, gas, DUN_KICK, DUN_READS(u, du_dt), DUN_WRITES(u, du_dt));

DUN_INLINE void predict(struct gas *p, float dt, const struct params *params) {
  p->u = dun_max(params->least_u, p->u + p->du_dt * dt);
  p->rho *= dun_exp(-3.0f * p->h_rate * dt);
  equation_of_state(p);
}

DUN_PARTICLE_STAGE(predict, gas, DUN_DRIFT, DUN_READS(u, du_dt, rho, h_rate),
                   DUN_WRITES(u, rho, pressure, sound_speed));

DUN_INLINE float courant(const struct gas *p, const struct params *params) {
  return 2.0f * params->cfl * SUPPORT * p->h / p->signal_speed;
}

DUN_LIMIT_STAGE(courant, gas, DUN_READS(h, signal_speed));

DUN_INLINE float volume_change(const struct gas *p, const struct params *params) {
  return params->log_h_change / fabsf(p->h_rate);
}

DUN_LIMIT_STAGE(volume_change, gas, DUN_READS(h_rate));

/* Statistics. */

DUN_INLINE float internal_energy(const struct gas *p, const struct params *params) {
  (void)params;
  return p->mass * p->u;
}

DUN_TOTAL_STAGE(internal_energy, gas, DUN_READS(mass, u));

/* m P / rho^gamma */
static inline float entropy(const struct gas *p, const struct params *params) {
  (void)params;
  return p->mass * (GAMMA - 1.0f) * p->u * powf(p->rho, 1.0f - GAMMA);
}

DUN_TOTAL_STAGE(entropy, gas, DUN_READS(mass, u, rho));

/* Declarations. */

#define AT(member) offsetof(struct params, member)
static const struct dun_parameter parameters[] = {
    {"SPH:resolution_eta", DUN_AS_FLOAT, AT(eta), DUN_NO_DEFAULT, DUN_POSITIVE, 0},
    {"SPH:CFL_condition", DUN_AS_FLOAT, AT(cfl), DUN_NO_DEFAULT, DUN_POSITIVE, 0},
    {"SPH:viscosity_alpha", DUN_AS_FLOAT, AT(alpha), "0.8", DUN_NOT_NEGATIVE, 0},
    {"SPH:max_volume_change", DUN_AS_FLOAT, AT(volume_change), "1.4", DUN_POSITIVE, 0},
    {"SPH:h_tolerance", DUN_AS_FLOAT, AT(h_tolerance), "1e-4", DUN_POSITIVE, 0},
    {"SPH:h_max", DUN_AS_FLOAT, AT(h_max), "3e38", DUN_POSITIVE, 0},
    {"SPH:max_ghost_iterations", DUN_AS_INT64, AT(iterations), "30", DUN_POSITIVE, 0},
    {"SPH:initial_temperature", DUN_AS_DOUBLE, AT(initial_temperature), "0", DUN_NOT_NEGATIVE, 0},
    {"SPH:minimal_temperature", DUN_AS_DOUBLE, AT(minimal_temperature), "0", DUN_NOT_NEGATIVE, 0},
    {"SPH:H_mass_fraction", DUN_AS_DOUBLE, AT(hydrogen), DUN_SPH_HYDROGEN, DUN_NOT_NEGATIVE, 0},
    {"SPH:H_ionization_temperature", DUN_AS_DOUBLE, AT(ionisation_temperature), DUN_SPH_IONISATION,
     DUN_ANY, 0},
    {"InternalUnitSystem:UnitVelocity_in_cgs", DUN_AS_DOUBLE, AT(unit_velocity), "1", DUN_POSITIVE,
     0},
    {"InternalUnitSystem:UnitTemp_in_cgs", DUN_AS_DOUBLE, AT(unit_temperature), "1", DUN_POSITIVE,
     0},
    {0}};

static float energy_at(const struct params *p, double temperature) {
  return (float)(dun_sph_energy_at(temperature * p->unit_temperature, p->hydrogen,
                                   p->ionisation_temperature * p->unit_temperature) /
                 (p->unit_velocity * p->unit_velocity));
}

static dun_status configure(void *values, const struct dun_params *source, struct dun_reach *reach,
                            struct dun_error *error) {
  struct params *p = values;
  if (density_residual(&(struct density_sums){0}, NULL, p).value >= 0)
    return dun_params_reject(source, "SPH:resolution_eta", DUN_INVALID,
                             "below 0.75 a particle alone fills its kernel; 1.2348 is usual",
                             error);
  if (p->volume_change <= 1)
    return dun_params_reject(source, "SPH:max_volume_change", DUN_INVALID, "it must be above 1",
                             error);
  if (p->hydrogen > 1)
    return dun_params_reject(source, "SPH:H_mass_fraction", DUN_INVALID, "it must be at most 1",
                             error);
  p->log_h_change = logf(p->volume_change) / 3;
  p->initial_u = energy_at(p, p->initial_temperature);
  p->least_u = energy_at(p, p->minimal_temperature);
  *reach = (struct dun_reach){.support = SUPPORT,
                              .h_max = p->h_max,
                              .tolerance = p->h_tolerance,
                              .newton_steps = p->iterations < 1000 ? (int)p->iterations : 1000};
  return DUN_OK;
}

static const struct dun_column columns[] = {
    {"u", "InternalEnergies", "Thermal energy per unit mass", .dimension = {0, 2, -2},
     .kicked = true, .input = DUN_REQUIRED, .range = DUN_NOT_NEGATIVE},
    {"rho", "Densities", "Mass density", .dimension = {1, -3, 0}},
    {"pressure", "Pressures", "Thermal pressure", .dimension = {1, -1, -2}},
    {.name = "du_dt"},
    {.name = "sound_speed"},
    {.name = "grad_h"},
    {.name = "balsara"},
    {.name = "signal_speed"},
    {0}};

static const struct dun_stage *const stages[] = {
    &warm_up_stage, &density_stage,       &force_stage,           &heat_stage,    &predict_stage,
    &courant_stage, &volume_change_stage, &internal_energy_stage, &entropy_stage, NULL};

const struct dun_module dun_sph_minimal = {"minimal SPH",         columns,   parameters,
                                           sizeof(struct params), configure, stages};
