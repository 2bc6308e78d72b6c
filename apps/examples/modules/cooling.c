/* Optically thin cooling by a power law, du/dt = -lambda rho u^exponent, and a record of the energy
 * that each particle has radiated. An exponent of 1/2 is bremsstrahlung. */
#include <dunlin/module.h>

struct gas {
  float mass, rho, u;
  float du_dt, loss, radiated;
};

struct params {
  float lambda, exponent, least_u, step_share;
};

/* The loss fades out towards `least_u`, so the steps stay finite. */
DUN_INLINE void cool(struct gas *p, float dt, const struct params *params) {
  (void)dt;
  const float warmth = dun_max(1 - params->least_u / dun_max(p->u, 1e-30f), 0);
  p->loss = params->lambda * p->rho * dun_pow(p->u, params->exponent) * warmth;
  p->du_dt = -p->loss;
}

DUN_PARTICLE_STAGE(cool, gas, DUN_UPDATE, DUN_READS(rho, u), DUN_WRITES(du_dt, loss));

/* The speed at which the loss fades counts too, or a particle would overshoot the floor. */
DUN_INLINE float cooling_time(const struct gas *p, const struct params *params) {
  const float u = dun_max(p->u, params->least_u);
  return params->step_share * dun_pow(u, 1 - params->exponent) / (params->lambda * p->rho);
}

DUN_LIMIT_STAGE(cooling_time, gas, DUN_READS(rho, u));

DUN_INLINE float radiated_energy(const struct gas *p, const struct params *params) {
  (void)params;
  return p->mass * p->radiated;
}

DUN_TOTAL_STAGE(radiated_energy, gas, DUN_READS(mass, radiated));

DUN_MODULE(cooling,
           .columns = DUN_COLUMNS({"radiated", "RadiatedEnergies",
                                   "Energy radiated so far, per unit mass", .dimension = {0, 2, -2},
                                   .rate = "loss", .input = DUN_OPTIONAL},
                                  {.name = "loss"}),
           .parameters = DUN_PARAMETERS(
               DUN_PARAMETER("Cooling:lambda", params, lambda, DUN_NO_DEFAULT, DUN_POSITIVE),
               DUN_PARAMETER("Cooling:exponent", params, exponent, "0.5", DUN_ANY),
               DUN_PARAMETER("Cooling:least_u", params, least_u, "1e-4", DUN_POSITIVE),
               DUN_PARAMETER("Cooling:step_share", params, step_share, "0.05", DUN_POSITIVE)),
           .params_size = sizeof(struct params),
           .stages = DUN_STAGES(cool, cooling_time, radiated_energy));
