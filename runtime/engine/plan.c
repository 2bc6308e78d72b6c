#include "runtime/engine/plan.h"

#include <float.h>

static void include(struct dun_column_set *set, size_t column) {
  set->bits[column / 64] |= UINT64_C(1) << column % 64;
}

static bool holds(const struct dun_column_set *set, size_t column) {
  return set->bits[column / 64] >> column % 64 & 1;
}

static void merge(struct dun_column_set *set, const struct dun_column_set *other) {
  for (size_t k = 0; k < DUN_COUNT(set->bits); k++) set->bits[k] |= other->bits[k];
}

static bool meet(const struct dun_column_set *a, const struct dun_column_set *b) {
  uint64_t common = 0;
  for (size_t k = 0; k < DUN_COUNT(a->bits); k++) common |= a->bits[k] & b->bits[k];
  return common;
}

const struct dun_slot *dun_plan_slot(const struct dun_plan *plan, const char *name) {
  for (size_t c = 0; c < plan->slots.count; c++) {
    const struct dun_column *column = plan->slots.items[c].column;
    if (!strcmp(column->name, name) || (column->field && !strcmp(column->field, name)))
      return &plan->slots.items[c];
  }
  return NULL;
}

static dun_stages *list_for(struct dun_plan *plan, enum dun_stage_kind kind) {
  switch (kind) {
  case DUN_START:
    return &plan->starts;
  case DUN_DRIFT:
    return &plan->drifts;
  case DUN_KICK:
    return &plan->kicks;
  case DUN_LIMIT:
    return &plan->limits;
  case DUN_TOTAL:
    return &plan->totals;
  default:
    return &plan->work;
  }
}

static const enum dun_stage_kind one_of_each_list[] = {DUN_START, DUN_DRIFT, DUN_KICK,
                                                       DUN_LIMIT, DUN_TOTAL, DUN_UPDATE};

static dun_status add_column(struct dun_plan *plan, const struct dun_column *column,
                             const char *module, struct dun_error *error) {
  const struct dun_slot *rival = dun_plan_slot(plan, column->name);
  if (!rival && column->field) rival = dun_plan_slot(plan, column->field);
  if (rival)
    return dun_fail(error, DUN_INVALID, "%s declares column %s, which %s already has as %s", module,
                    column->name, rival->module, rival->column->name);
  if (plan->slots.count == DUN_MOST_COLUMNS)
    return dun_fail(error, DUN_INVALID, "%s: column %s is over the limit of %d columns", module,
                    column->name, DUN_MOST_COLUMNS);
  if (column->input && !column->field)
    return dun_fail(error, DUN_INVALID, "%s: column %s takes input, so it needs a field name",
                    module, column->name);
  const struct dun_slot slot = {
      .column = column, .module = module, .words = column->vector ? 3 : 1};
  return DUN_APPEND(plan->slots, slot) ? DUN_OK : dun_no_memory(error, "the columns");
}

static dun_status read_parameters(struct dun_plan *plan, const struct dun_module *module,
                                  struct dun_params *params, void *values,
                                  struct dun_error *error) {
  if (module->parameters) DUN_TRY(dun_params_read(params, module->parameters, values, error));
  return module->configure ? module->configure(values, params, &plan->reach, error) : DUN_OK;
}

dun_status dun_plan_add(struct dun_plan *plan, const struct dun_module *module,
                        struct dun_params *params, struct dun_error *error) {
  void *values = dun_alloc_zeroed(1, module->params_size);
  if (!values || !DUN_APPEND(plan->params, values)) {
    free(values);
    return dun_no_memory(error, "a module's parameters");
  }
  struct dun_params *empty = NULL;
  if (!params) DUN_TRY(dun_params_create(module->name, &empty, error));
  const dun_status status = read_parameters(plan, module, params ? params : empty, values, error);
  dun_params_free(empty);
  DUN_TRY(status);

  for (const struct dun_column *column = module->columns; column && column->name; column++)
    DUN_TRY(add_column(plan, column, module->name, error));
  for (const struct dun_stage *const *code = module->stages; code && *code; code++) {
    const struct dun_bound_stage stage = {.code = *code, .module = module->name, .params = values};
    dun_stages *list = list_for(plan, stage.code->kind_);
    if (!DUN_APPEND(*list, stage)) return dun_no_memory(error, "the stages");
  }
  return DUN_OK;
}

/* Sets `lines` from the slots as they stand; it is called again once they are placed. */
static dun_status resolve(const struct dun_plan *plan, const struct dun_bound_stage *stage,
                          const struct dun_field *field, struct dun_lines *lines,
                          struct dun_error *error) {
  for (lines->count = 0; field->name; field++) {
    const struct dun_slot *slot = dun_plan_slot(plan, field->name);
    if (!slot)
      return dun_fail(error, DUN_INVALID, "%s: stage %s uses column %s, which no module declares",
                      stage->module, stage->code->name_, field->name);
    if (slot->words != field->words)
      return dun_fail(error, DUN_INVALID, "%s: stage %s must declare member %s as a %s",
                      stage->module, stage->code->name_, field->name,
                      slot->words == 1 ? "float" : "struct dun_vec");
    include(&lines->columns, (size_t)(slot - plan->slots.items));
    const unsigned first = stage->code->kind_ == DUN_KICK ? slot->kicked : slot->live;
    for (unsigned w = 0; w < slot->words; w++) lines->at[lines->count++] = (uint16_t)(first + w);
  }
  return DUN_OK;
}

static dun_status resolve_all(struct dun_plan *plan, struct dun_error *error) {
  for (size_t k = 0; k < DUN_COUNT(one_of_each_list); k++) {
    const dun_stages *list = list_for(plan, one_of_each_list[k]);
    for (size_t s = 0; s < list->count; s++) {
      struct dun_bound_stage *stage = &list->items[s];
      DUN_TRY(resolve(plan, stage, stage->code->reads_, &stage->reads, error));
      DUN_TRY(resolve(plan, stage, stage->code->neighbours_, &stage->neighbours, error));
      DUN_TRY(resolve(plan, stage, stage->code->writes_, &stage->writes, error));
    }
  }
  return DUN_OK;
}

/* A column that a drift both reads and writes needs an anchor. One that it only writes is not
 * kept at all. */
static void place_columns(struct dun_plan *plan) {
  struct dun_column_set read = {0}, written = {0};
  for (size_t s = 0; s < plan->drifts.count; s++) {
    merge(&read, &plan->drifts.items[s].reads.columns);
    merge(&written, &plan->drifts.items[s].writes.columns);
  }
  unsigned next = 0;
  for (size_t c = 0; c < plan->slots.count; c++) {
    struct dun_slot *slot = &plan->slots.items[c];
    if (!slot->column->kicked && holds(&written, c) && !holds(&read, c)) {
      slot->anchor = UINT32_MAX;
      continue;
    }
    slot->live = slot->anchor = slot->kicked = next;
    if (slot->column->kicked) slot->kicked = next += slot->words;
    next += slot->words;
  }
  plan->kept_lines = next;
  for (size_t c = 0; c < plan->slots.count; c++) {
    struct dun_slot *slot = &plan->slots.items[c];
    if (!slot->column->kicked && !holds(&written, c)) continue;
    slot->live = next;
    if (slot->anchor == UINT32_MAX) slot->anchor = next;
    if (!slot->column->kicked) slot->kicked = next;
    next += slot->words;
  }
  plan->lines = next;
}

static dun_status check_work(const struct dun_plan *plan, struct dun_bound_stage *stage,
                             struct dun_error *error) {
  const char *name = stage->code->name_;
  const bool solves = stage->code->kind_ == DUN_SOLVE;
  if (stage->code->sum_words_ > DUN_MOST_WORDS)
    return dun_fail(error, DUN_INVALID, "%s: stage %s has more than %d sums", stage->module, name,
                    DUN_MOST_WORDS);
  if (solves && !holds(&stage->reads.columns, DUN_H))
    return dun_fail(error, DUN_INVALID, "%s: stage %s solves for h, so it must read h",
                    stage->module, name);
  if (holds(&stage->writes.columns, DUN_H))
    return dun_fail(error, DUN_INVALID,
                    "%s: stage %s writes h, which changes only by h_rate or by being solved for",
                    stage->module, name);
  if (solves) include(&stage->writes.columns, DUN_H);
  for (size_t c = 0; c < plan->slots.count; c++) {
    const struct dun_column *column = plan->slots.items[c].column;
    if (!holds(&stage->writes.columns, c)) continue;
    if (column->kicked)
      return dun_fail(error, DUN_INVALID,
                      "%s: stage %s writes %s, which only a kick stage may advance", stage->module,
                      name, column->name);
    if (holds(&stage->neighbours.columns, c))
      return dun_fail(error, DUN_INVALID,
                      "%s: stage %s writes %s while its neighbours read it; write another column",
                      stage->module, name, column->name);
  }
  return DUN_OK;
}

/* What the kicks change besides their own copies. */
static struct dun_column_set kick_writes(const struct dun_plan *plan) {
  struct dun_column_set all = {0}, shared = {0};
  for (size_t s = 0; s < plan->kicks.count; s++) merge(&all, &plan->kicks.items[s].writes.columns);
  for (size_t c = 0; c < plan->slots.count; c++)
    if (holds(&all, c) && !plan->slots.items[c].column->kicked) include(&shared, c);
  return shared;
}

/* A stage joins the unit before it unless one of them writes what the other reads from
 * neighbours. A solve stage has a phase to itself: it can see further than any bounds foretell,
 * and the next phase's dependencies follow from the h that it finds. */
static dun_status form_units(struct dun_plan *plan, bool pair_tasks, struct dun_error *error) {
  if (!DUN_RESERVE(plan->units, plan->work.count + 1)) return dun_no_memory(error, "the stages");
  struct dun_unit *unit = plan->units.items;
  struct dun_column_set written = {0}, read = {0};
  *unit = (struct dun_unit){0};
  for (size_t s = 0; s < plan->work.count; s++) {
    const struct dun_bound_stage *stage = &plan->work.items[s];
    const bool solves = stage->code->kind_ == DUN_SOLVE;
    if (unit->end > unit->first && solves) unit->ends_phase = true;
    if (unit->ends_phase || (unit->end > unit->first && pair_tasks && dun_is_loop(stage)) ||
        meet(&written, &stage->neighbours.columns) || meet(&read, &stage->writes.columns)) {
      *++unit = (struct dun_unit){.first = s};
      written = read = (struct dun_column_set){0};
    }
    merge(&written, &stage->writes.columns);
    merge(&read, &stage->neighbours.columns);
    unit->end = s + 1;
    unit->ends_phase = unit->solves = solves;
  }
  const struct dun_column_set kicked = kick_writes(plan);
  if (unit->ends_phase || meet(&read, &kicked))
    *++unit = (struct dun_unit){.first = plan->work.count, .end = plan->work.count};
  unit->advances = unit->ends_phase = true;
  plan->units.count = (size_t)(unit - plan->units.items) + 1;
  return DUN_OK;
}

static bool list_lines(const struct dun_plan *plan, const struct dun_column_set *a,
                       const struct dun_column_set *b, bool live, dun_line_list *lines) {
  for (size_t c = 0; c < plan->slots.count; c++) {
    const struct dun_slot *slot = &plan->slots.items[c];
    const unsigned first = live ? slot->live : slot->anchor;
    if (!holds(a, c) || !holds(b, c) || (!live && first >= plan->kept_lines)) continue;
    for (unsigned w = 0; w < slot->words; w++)
      if (!DUN_APPEND(*lines, (uint16_t)(first + w))) return false;
  }
  return true;
}

/* What travels to the copies on other ranks. Searches and the limiter read h unasked. */
static bool list_messages(struct dun_plan *plan) {
  struct dun_column_set read = {0}, written = {0};
  include(&read, DUN_H);
  for (size_t u = plan->units.count; u-- > 0;) {
    struct dun_unit *unit = &plan->units.items[u];
    struct dun_column_set results = {0};
    for (size_t s = unit->first; s < unit->end; s++)
      merge(&results, &plan->work.items[s].writes.columns);
    if (!list_lines(plan, &results, &read, true, &unit->relayed)) return false;
    for (size_t s = unit->first; s < unit->end; s++)
      merge(&read, &plan->work.items[s].neighbours.columns);
    merge(&written, &results);
  }
  for (size_t s = 0; s < plan->kicks.count; s++)
    merge(&written, &plan->kicks.items[s].writes.columns);
  for (size_t s = 0; s < plan->drifts.count; s++) {
    merge(&read, &plan->drifts.items[s].reads.columns);
    merge(&written, &plan->drifts.items[s].writes.columns);
  }
  for (unsigned w = 0; w < 3; w++)
    if (!DUN_APPEND(plan->mirrored, (uint16_t)(plan->slots.items[DUN_V].kicked + w))) return false;
  return list_lines(plan, &written, &read, false, &plan->mirrored);
}

dun_status dun_plan_finish(struct dun_plan *plan, bool pair_tasks, struct dun_error *error) {
  struct dun_reach *reach = &plan->reach;
  if (reach->support <= 0) reach->support = 1;
  if (reach->h_max <= 0) reach->h_max = FLT_MAX;
  if (reach->tolerance <= 0) reach->tolerance = 1e-4f;
  if (reach->newton_steps <= 0) reach->newton_steps = 30;
  memcpy(plan->params.items[0], reach, sizeof *reach); /* dun_motion's */

  DUN_TRY(resolve_all(plan, error));
  place_columns(plan);
  DUN_TRY(resolve_all(plan, error));
  for (size_t s = 0; s < plan->work.count; s++) {
    struct dun_bound_stage *stage = &plan->work.items[s];
    DUN_TRY(check_work(plan, stage, error));
    plan->solves |= stage->code->kind_ == DUN_SOLVE;
    plan->symmetric |= stage->code->kind_ == DUN_SYMMETRIC;
    plan->sum_words = DUN_MAX(plan->sum_words, stage->code->sum_words_);
  }
  DUN_TRY(form_units(plan, pair_tasks, error));
  return list_messages(plan) ? DUN_OK : dun_no_memory(error, "the stages");
}

void dun_plan_free(struct dun_plan *plan) {
  for (size_t k = 0; k < DUN_COUNT(one_of_each_list); k++)
    free(list_for(plan, one_of_each_list[k])->items);
  for (size_t k = 0; k < plan->params.count; k++) free(plan->params.items[k]);
  free((void *)plan->params.items);
  free(plan->slots.items);
  for (size_t u = 0; u < plan->units.count; u++) free(plan->units.items[u].relayed.items);
  free(plan->units.items);
  free(plan->mirrored.items);
}
