/* From sets to labels: sizes, the pieces of groups that span ranks, the order, and the way back to
 * the caller's rows. */
#include "kernels/fof/fof.h"

#define IS_PIECE (UINT32_C(1) << 31)

/* A set that may turn out to be a group. */
struct tally {
  _Atomic uint64_t least_id;
  uint64_t fingerprint, size;
  _Atomic uint64_t attached;
  atomic_bool lock;
  uint32_t owner_root;
};

struct labelling {
  const struct dun_clustering *c;
  const struct dun_recipe *recipe;
  /* For each root, first how many own points it has under it, and then its tally or DUN_NONE. */
  _Atomic uint32_t *slots;
  uint32_t *roots; /* by row, if there are several ranks */
  dun_pieces pieces;
  struct tally *tallies, *arrived; /* the pieces come first */
  _Atomic uint32_t count;
  DUN_ARRAY(uint32_t) lent, owners; /* the pieces that others own, and those ranks */
  struct dun_route route;
  struct dun_group_key *keys;
  int64_t *numbers, *ordered, *answers, *labels, *guest_labels;
};

static uint32_t root_of(const struct labelling *l, uint32_t place) {
  const uint32_t parent = atomic_load_explicit(&l->c->parents[place], memory_order_relaxed);
  return parent == DUN_NONE ? parent : dun_find(l->c->parents, parent);
}

static uint32_t slot_of(const struct labelling *l, uint32_t root) {
  return root == DUN_NONE ? DUN_NONE : atomic_load_explicit(&l->slots[root], memory_order_relaxed);
}

static dun_status clear_chunk(const struct dun_job *job) {
  const struct labelling *l = job->data;
  DUN_FOR_CHUNK (k, job, l->c->index.count) atomic_init(&l->slots[k], 0);
  return DUN_OK;
}

/* It also points each place straight at its root. Most roots are near, and are counted without
 * branches or atomics. */
static dun_status count_chunk(const struct dun_job *job) {
  enum { NEAR = 2048 };
  const struct labelling *l = job->data;
  const uint32_t *rows = l->c->index.rows;
  dun_parent *parents = l->c->parents;
  const size_t own_rows = l->c->own_rows,
               end = DUN_MIN((job->index + 1) * DUN_CHUNK, l->c->index.count);
  for (uint32_t first = (uint32_t)(job->index * DUN_CHUNK); first < end; first += NEAR) {
    uint16_t near[NEAR] = {0};
    uint32_t last = 0, run = 0;
    for (uint32_t k = first; k < DUN_MIN(first + NEAR, end); k++) {
      const uint32_t parent = atomic_load_explicit(&parents[k], memory_order_relaxed);
      const uint32_t root =
          parent == DUN_NONE
              ? parent
              : dun_find(parents, atomic_load_explicit(&parents[parent], memory_order_relaxed));
      const bool counts = (root != k) & (rows[k] < own_rows);
      atomic_store_explicit(&parents[k], root, memory_order_relaxed);
      if (l->roots) l->roots[rows[k]] = root;
      if (root - first < NEAR) {
        near[root - first] += counts;
      } else if (root != DUN_NONE) {
        if (root != last && run)
          atomic_fetch_add_explicit(&l->slots[last], run, memory_order_relaxed);
        run = (root == last ? run : 0) + counts;
        last = root;
      }
    }
    if (run) atomic_fetch_add_explicit(&l->slots[last], run, memory_order_relaxed);
    for (uint32_t k = 0; k < NEAR; k++)
      if (near[k]) atomic_fetch_add_explicit(&l->slots[first + k], near[k], memory_order_relaxed);
  }
  return DUN_OK;
}

static dun_status open_chunk(const struct dun_job *job) {
  struct labelling *l = job->data;
  const uint64_t least = (uint64_t)DUN_MAX(l->recipe->min_size, 1);
  DUN_FOR_CHUNK (k, job, l->c->index.count) {
    const uint32_t others = slot_of(l, k), size = dun_set_size(l->c, l->slots, k);
    uint32_t slot = others & IS_PIECE ? others ^ IS_PIECE : DUN_NONE;
    if (size >= least && slot == DUN_NONE &&
        atomic_load_explicit(&l->c->parents[k], memory_order_relaxed) == k) {
      slot = atomic_fetch_add_explicit(&l->count, 1, memory_order_relaxed);
      l->tallies[slot] =
          (struct tally){.least_id = UINT64_MAX, .fingerprint = UINT64_MAX, .size = size};
    }
    atomic_store_explicit(&l->slots[k], slot, memory_order_relaxed);
  }
  return DUN_OK;
}

static void offer(struct tally *tally, uint64_t id, uint64_t fingerprint) {
  dun_spin_lock(&tally->lock);
  const uint64_t least = atomic_load_explicit(&tally->least_id, memory_order_relaxed);
  if (id < least || (id == least && fingerprint < tally->fingerprint)) {
    atomic_store_explicit(&tally->least_id, id, memory_order_relaxed);
    tally->fingerprint = fingerprint;
  }
  dun_spin_unlock(&tally->lock);
}

/* Also gives each own point the slot of its root. */
static dun_status survey_chunk(const struct dun_job *job) {
  const struct labelling *l = job->data;
  const struct dun_cloud *cloud = &l->c->index.cloud;
  const bool counts_attached = l->recipe->only_linked_count && cloud->roles;
  DUN_FOR_CHUNK (k, job, l->c->index.count) {
    const uint32_t root = root_of(l, k), slot = slot_of(l, root), row = l->c->index.rows[k];
    if (slot != DUN_NONE && k + DUN_AHEAD < l->c->index.count)
      dun_expect(cloud, &cloud->points.ids, l->c->index.rows[k + DUN_AHEAD]);
    if (slot == DUN_NONE || row >= l->c->own_rows) continue;
    struct tally *tally = &l->tallies[slot];
    const uint64_t id = dun_id(cloud, row);
    if (root != k) atomic_store_explicit(&l->slots[k], slot, memory_order_relaxed);
    if (id <= atomic_load_explicit(&tally->least_id, memory_order_relaxed))
      offer(tally, id, dun_fingerprint(cloud, row));
    if (counts_attached && cloud->roles[row] == DUN_ATTACHING)
      atomic_fetch_add_explicit(&tally->attached, 1, memory_order_relaxed);
  }
  return DUN_OK;
}

static dun_status label_chunk(const struct dun_job *job) {
  const struct labelling *l = job->data;
  const size_t callers = l->c->index.cloud.points.count;
  DUN_FOR_CHUNK (k, job, l->c->index.count) {
    const uint32_t slot = slot_of(l, k), row = l->c->index.rows[k];
    const int64_t label = l->numbers[slot + 1]; /* DUN_NONE wraps round to the -1 in front */
    if (row < callers)
      l->labels[row] = label;
    else if (row < l->c->own_rows)
      l->guest_labels[row - callers] = label;
  }
  return DUN_OK;
}

static dun_status for_all(struct labelling *l, dun_task_fn *run, struct dun_error *error) {
  return dun_pool_loop(l->c->index.pool, "label", dun_chunks(l->c->index.count), run, l, error);
}

static dun_status open_tallies(struct labelling *l, struct dun_error *error) {
  const struct dun_clustering *c = l->c;
  const bool shared = dun_rank_count(c->ranks) > 1;
  l->slots = dun_alloc_dense(c->index.count, sizeof *l->slots);
  if (shared) l->roots = dun_alloc_dense(c->index.cloud.rows, sizeof *l->roots);
  if (!l->slots || (shared && !l->roots)) return dun_no_memory(error, "the groups");
  DUN_TRY(for_all(l, clear_chunk, error));
  DUN_TRY(for_all(l, count_chunk, error));
  if (shared) DUN_TRY(dun_span_ranks(c, l->roots, l->slots, &l->pieces, error));
  free(l->roots);
  l->roots = NULL;
  /* Room for as many as there could be. Only those that there are get touched. */
  l->tallies =
      dun_alloc(l->pieces.count + c->index.count / (uint64_t)DUN_MAX(l->recipe->min_size, 1),
                sizeof *l->tallies);
  if (!l->tallies) return dun_no_memory(error, "the groups");
  for (uint32_t p = 0; p < l->pieces.count; p++) {
    const struct dun_piece piece = l->pieces.items[p];
    l->tallies[p] = (struct tally){UINT64_MAX, UINT64_MAX, dun_set_size(c, l->slots, piece.root),
                                   .owner_root = piece.owner.root};
    atomic_store(&l->slots[piece.root], p | IS_PIECE);
    const bool lent =
        piece.owner.rank != (uint32_t)dun_rank(c->ranks) || piece.owner.root != piece.root;
    if (lent && (!DUN_APPEND(l->lent, p) || !DUN_APPEND(l->owners, piece.owner.rank)))
      return dun_no_memory(error, "the groups");
  }
  atomic_store(&l->count, (uint32_t)l->pieces.count);
  DUN_TRY(for_all(l, open_chunk, error));
  return for_all(l, survey_chunk, error);
}

static dun_status pool_pieces(struct labelling *l, struct dun_error *error) {
  DUN_TRY(
      dun_route_plan(&l->route, l->c->ranks, l->owners.items, l->lent.items, l->lent.count, error));
  l->arrived = dun_alloc(l->route.received, sizeof *l->arrived);
  DUN_TRY(dun_route_send(&l->route, l->tallies, sizeof *l->tallies, l->arrived, error));
  for (size_t k = 0; k < l->route.received; k++) {
    const struct tally *piece = &l->arrived[k];
    struct tally *whole = &l->tallies[slot_of(l, piece->owner_root)];
    whole->size += piece->size;
    whole->attached += piece->attached;
    offer(whole, piece->least_id, piece->fingerprint);
  }
  for (size_t k = 0; k < l->lent.count; k++) l->tallies[l->lent.items[k]].size = 0;
  return DUN_OK;
}

static bool is_group(const struct labelling *l, const struct tally *tally) {
  return tally->size && (int64_t)(tally->size - tally->attached) >= l->recipe->min_size;
}

static dun_status number(struct labelling *l, struct dun_error *error) {
  const size_t count = l->count;
  size_t groups = 0;
  l->keys = dun_alloc(count, sizeof *l->keys);
  l->ordered = dun_alloc(count, sizeof *l->ordered);
  l->numbers = dun_alloc(count + 1, sizeof *l->numbers);
  l->answers = dun_alloc(l->route.received, sizeof *l->answers);
  if (!l->keys || !l->ordered || !l->numbers || !l->answers)
    return dun_no_memory(error, "the groups");
  for (const struct tally *tally = l->tallies; tally < l->tallies + count; tally++)
    if (is_group(l, tally))
      l->keys[groups++] = (struct dun_group_key){tally->size, tally->least_id, tally->fingerprint};
  DUN_TRY(dun_number_groups(l->c->index.pool, l->keys, groups, l->ordered, error));
  int64_t *numbers = l->numbers + 1;
  numbers[-1] = -1;
  for (size_t t = 0, g = 0; t < count; t++)
    numbers[t] = is_group(l, &l->tallies[t]) ? l->ordered[g++] : -1;
  for (size_t k = 0; k < l->route.received; k++)
    l->answers[k] = numbers[slot_of(l, l->arrived[k].owner_root)];
  return dun_route_answer(&l->route, l->answers, sizeof *l->answers, numbers, error);
}

dun_status dun_label_points(struct dun_clustering *clustering, const struct dun_recipe *recipe,
                            int64_t *labels, struct dun_error *error) {
  struct labelling l = {clustering, recipe, .labels = labels};
  dun_status status = open_tallies(&l, error);
  free(clustering->parents);
  clustering->parents = NULL;
  if (!status) status = pool_pieces(&l, error);
  if (!status) status = number(&l, error);
  l.guest_labels = dun_alloc_dense(clustering->guests.received, sizeof *l.guest_labels);
  if (!status)
    status = l.guest_labels ? for_all(&l, label_chunk, error) : dun_no_memory(error, "the labels");
  if (!status && dun_rank_count(clustering->ranks) > 1)
    status = dun_route_answer(&clustering->guests, l.guest_labels, sizeof *labels, labels, error);
  dun_route_free(&l.route);
  void *const all[] = {l.slots,   l.roots,      l.pieces.items, l.tallies,
                       l.arrived, l.lent.items, l.owners.items, l.keys,
                       l.numbers, l.ordered,    l.answers,      l.guest_labels};
  for (size_t k = 0; k < DUN_COUNT(all); k++) free(all[k]);
  return status;
}
