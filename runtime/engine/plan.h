/* What the engine derives from the modules' declarations: where each column lives in a tile, and
 * which stages can share a task. */
#ifndef DUN_PLAN_H
#define DUN_PLAN_H

#include "runtime/base/memory.h"

#include <dunlin/module.h>

#define DUN_MOST_COLUMNS 128

/* The engine's own columns come first. */
enum { DUN_MASS, DUN_V, DUN_A, DUN_H, DUN_H_RATE };
extern const struct dun_module dun_motion;

/* A column has up to three copies, each starting at a line of the tile. Where a column does not
 * need one, it is the same line as `live`. */
struct dun_slot {
  const struct dun_column *column;
  const char *module;
  unsigned words;
  unsigned live;   /* what stages see */
  unsigned anchor; /* as the particle's last step left it: where each drift starts from */
  unsigned kicked; /* what kicks advance */
};

struct dun_column_set {
  uint64_t bits[DUN_MOST_COLUMNS / 64];
};

struct dun_lines {
  unsigned count;
  uint16_t at[DUN_MOST_WORDS];
  struct dun_column_set columns;
};

/* A stage with its members resolved to lines. */
struct dun_bound_stage {
  const struct dun_stage *code;
  const char *module;
  const void *params;
  struct dun_lines reads, neighbours, writes;
};

typedef DUN_ARRAY(uint16_t) dun_line_list;

/* Stages that one task runs on a cell, one after the other. It may start once the unit before it
 * has ended on this cell and on every cell in range. */
struct dun_unit {
  size_t first, end;     /* in plan.work */
  bool advances;         /* it goes on to the kicks and the new time bins */
  bool solves;           /* it is one solve stage */
  bool ends_phase;       /* all cells finish it before any starts the next */
  dun_line_list relayed; /* what it writes, and a later unit reads from neighbours */
};

typedef DUN_ARRAY(struct dun_bound_stage) dun_stages;

struct dun_plan {
  DUN_ARRAY(struct dun_slot) slots;
  dun_stages starts, drifts, work, kicks, limits, totals;
  DUN_ARRAY(void *) params;
  DUN_ARRAY(struct dun_unit) units;
  dun_line_list mirrored; /* the kept lines that can change, and that a copy needs */
  struct dun_reach reach;
  unsigned lines, kept_lines;
  size_t sum_words; /* the most of any loop */
  bool solves, symmetric;
};

static inline bool dun_is_loop(const struct dun_bound_stage *stage) {
  return stage->code->kind_ >= DUN_GATHER;
}

dun_status dun_plan_add(struct dun_plan *plan, const struct dun_module *module,
                        struct dun_params *params, struct dun_error *error);
/* After the last module. With `pair_tasks` every loop starts a unit. */
dun_status dun_plan_finish(struct dun_plan *plan, bool pair_tasks, struct dun_error *error);
void dun_plan_free(struct dun_plan *plan);

/* By name or by field; NULL if there is none. */
const struct dun_slot *dun_plan_slot(const struct dun_plan *plan, const char *name);

#endif
