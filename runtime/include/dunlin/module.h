/* Writing physics. A module declares columns, parameters and stages; the engine derives the rest.
 *
 * A module sees a particle through a struct of its own. Each member is a `float` or a
 * `struct dun_vec`, and is named after a column. These columns belong to the engine:
 *
 *   mass
 *   v       velocity, which the engine kicks and predicts with `a`
 *   a       acceleration
 *   h       smoothing length; neighbours lie within `support` * h (struct dun_reach)
 *   h_rate  d ln h / dt, with which the engine predicts `h`
 *
 * A stage is made of plain scalar functions, declared DUN_INLINE. Its macro names the members
 * that they use, and compiles them for every instruction set. A member that is not named holds
 * NaN. The functions run on many particles at once, spare lanes included, so they must have no
 * side effects. `params` points to the module's parameter struct.
 *
 * In each step the update, loop and solve stages run on the active particles in the order of their
 * declaration. Then come the closing half-kick, the limits, and the opening half-kick. */
#ifndef DUNLIN_MODULE_H
#define DUNLIN_MODULE_H

#include <dunlin/detail/stage.h>
#include <dunlin/params.h>

/* Powers of mass, length and time. */
struct dun_dimension {
  float mass, length, time;
};

enum dun_input { DUN_COMPUTED, DUN_OPTIONAL, DUN_REQUIRED };

struct dun_column {
  const char *name;
  const char *field; /* its name in snapshots and tables; NULL keeps it out of them */
  const char *description;
  struct dun_dimension dimension;
  bool vector;
  /* Kick stages advance it. They see the kicked value; all other stages see the predicted one,
   * which restarts from the kicked value whenever the particle ends a step. */
  bool kicked;
  enum dun_input input; /* a column without input starts at 0 */
  enum dun_range range; /* of its input */
};

/* How far particles see. The defaults are support 1, no limits, 1e-4 and 30. */
struct dun_reach {
  float support;
  float h_min, h_max;
  float tolerance;  /* a solve stage accepts h when the next step would change it by this share */
  int newton_steps; /* after so many, a solve stage bisects */
};

struct dun_module {
  const char *name;
  const struct dun_column *columns;       /* ends at a NULL name; may be NULL */
  const struct dun_parameter *parameters; /* ends at a NULL key; may be NULL */
  size_t params_size;
  /* Optional: derives and checks values once `parameters` have been read from `source`. */
  dun_status (*configure)(void *params, const struct dun_params *source, struct dun_reach *reach,
                          struct dun_error *error);
  const struct dun_stage *const *stages; /* ends at NULL */
};

/* The lists that the stage macros take, each of 1 to 20 members. */
#define DUN_READS(...) (__VA_ARGS__)
#define DUN_NEIGHBOURS(...) (__VA_ARGS__)
#define DUN_WRITES(...) (__VA_ARGS__)

/* Each macro defines `NAME_stage`, for dun_module.stages, over `struct VIEW`. */

/* void NAME(struct VIEW *p, float dt, params), where `when` is:
 *   DUN_START   once, on the initial conditions; dt is 0.
 *   DUN_UPDATE  in its place among the loops; dt is the step that is ending.
 *   DUN_KICK    advances kicked columns by dt.
 *   DUN_DRIFT   predicts. It is given the particle as its last step left it, and the time since
 *               then, so the result does not depend on when or how often it is called. */
#define DUN_PARTICLE_STAGE(NAME, VIEW, when, reads, writes)                                        \
  DUN_FOR_EACH_ISA_(DUN_PARTICLE_CODE_, NAME, VIEW, reads, writes)                                 \
  DUN_DEFINE_STAGE_(NAME, when, .reads_ = DUN_FIELDS_(VIEW, reads),                                \
                    .writes_ = DUN_FIELDS_(VIEW, writes), .apply_ = DUN_BY_ISA_(NAME##_apply))

/* float NAME(const struct VIEW *p, params): the longest step that the particle may take. */
#define DUN_LIMIT_STAGE(NAME, VIEW, reads) DUN_VALUE_STAGE_(NAME, VIEW, DUN_LIMIT, reads)

/* float NAME(const struct VIEW *p, params): a term of the sum that dun_sim_total() returns. */
#define DUN_TOTAL_STAGE(NAME, VIEW, reads) DUN_VALUE_STAGE_(NAME, VIEW, DUN_TOTAL, reads)

/* A sum over neighbours. `struct NAME_sums` holds floats and vectors, and starts at zero.
 *   void NAME_pair(struct NAME_sums *, const struct VIEW *i, const struct VIEW *j,
 *                  struct dun_pair, params)
 *   void NAME_finish(struct VIEW *i, const struct NAME_sums *, params)
 * The pair function sees every j other than i itself that is within i's reach (`range` is
 * DUN_GATHER) or within the reach of either (DUN_SYMMETRIC), and every periodic image of it.
 * A symmetric loop also keeps i's step within four times that of these neighbours.
 * A loop must not write a column that it reads from neighbours. */
#define DUN_LOOP_STAGE(NAME, VIEW, range, reads, neighbours, writes)                               \
  DUN_NEIGHBOUR_STAGE_(NAME, VIEW, range, reads, neighbours, writes, .residual_ = {0})

/* A gathering loop that repeats, changing h, until
 *   struct dun_residual NAME_residual(const struct NAME_sums *, const struct VIEW *i, params)
 * is zero. The residual must not fall as h grows. NAME_finish then sees the accepted h. */
#define DUN_SOLVE_STAGE(NAME, VIEW, reads, neighbours, writes)                                     \
  DUN_FOR_EACH_ISA_(DUN_RESIDUAL_CODE_, NAME, VIEW, reads)                                         \
  DUN_NEIGHBOUR_STAGE_(NAME, VIEW, DUN_SOLVE, reads, neighbours, writes,                           \
                       .residual_ = DUN_BY_ISA_(NAME##_solve))

#endif
