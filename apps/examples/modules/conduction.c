/* Heat conduction, du/dt = (kappa / rho) laplacian(u), after Brookshaw (1985). */
#include <dunlin/module.h>
#include <dunlin/sph.h>

/* A particle, as this module sees it. Members are named after columns. */
struct gas {
  float mass, h, rho, u;
  float du_dt, conducted;
};

struct params {
  float kappa;
  struct dun_sph sph;
};

struct conduct_sums {
  float flow;
};

DUN_INLINE void conduct_pair(struct conduct_sums *sum, const struct gas *i, const struct gas *j,
                             struct dun_pair pair, const struct params *params) {
  const struct dun_kernel *kernel = &params->sph.kernel;
  const float dw_dr = dun_kernel_dw_dr(kernel, pair.r, 0.5f * (i->h + j->h));
  sum->flow += j->mass / j->rho * (i->u - j->u) * dw_dr * pair.r_inv;
}

DUN_INLINE void conduct_finish(struct gas *i, const struct conduct_sums *sum,
                               const struct params *params) {
  i->conducted = 2 * params->kappa / i->rho * sum->flow;
  i->du_dt = i->conducted; /* the engine adds this to what SPH and other modules give */
}

DUN_LOOP_STAGE(conduct, gas, DUN_SYMMETRIC, DUN_READS(h, rho, u), DUN_NEIGHBOURS(mass, h, rho, u),
               DUN_WRITES(du_dt, conducted));

/* Heat must not cross a kernel in one step. */
DUN_INLINE float diffusion_time(const struct gas *p, const struct params *params) {
  return 0.1f * p->rho * p->h * p->h / params->kappa;
}

DUN_LIMIT_STAGE(diffusion_time, gas, DUN_READS(h, rho));

/* The kernel is the one that SPH uses. */
static dun_status configure(void *values, struct dun_setup *setup) {
  struct params *params = values;
  return dun_sph_read(setup->source, setup->dimensions, &params->sph, setup->error);
}

/* SPH and the engine declare the other columns. A second name puts this one in snapshots. */
DUN_MODULE(conduction,
           .columns = DUN_COLUMNS({"conducted", "ConductionRates", "Heating by conduction",
                                   .dimension = {0, 2, -3}}),
           .parameters = DUN_PARAMETERS(DUN_PARAMETER("Conduction:kappa", params, kappa, "0.01",
                                                      DUN_POSITIVE)),
           .params_size = sizeof(struct params), .configure = configure,
           .stages = DUN_STAGES(conduct, diffusion_time));
