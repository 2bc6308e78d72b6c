/* A part of pass.h: filtering the staged particles into each sink's list. There are two ways, which
 * give the same lists. */
#include "runtime/loops/boxes.h"
#include "runtime/loops/staging.h"

/* Distances are added to minus the squared range, so that the sign of the sum is the verdict. */
DUN_INLINE vec allowance(float radius, const float *others, bool symmetric) {
  const vec own = splat(-dun_min(radius * radius, FLT_MAX));
  return symmetric ? vec_min(own, load(others)) : own;
}

/* Which of LANES staged particles are neighbours of a sink. */
DUN_INLINE unsigned neighbours(const struct dun_probe *sink, const float *x, size_t stride,
                               bool symmetric) {
  vec excess = allowance(sink->radius, x + 3 * stride, symmetric);
  for (size_t d = 0; d < 3; d++) {
    const vec apart = sink->lo[d] - load(x + d * stride);
    excess += apart * apart;
  }
  return vec_signs(excess);
}

/* Which of them may be neighbours of any sink of a tile. Rounding is monotonic, so the same
 * operations on the gaps to the tile's box miss none. */
DUN_INLINE unsigned candidates(const struct dun_probe *all, const float *x, bool symmetric) {
  vec excess = allowance(all->radius, x + 3 * DUN_TILE, symmetric);
  for (size_t d = 0; d < 3; d++) {
    const vec here = load(x + d * DUN_TILE);
    const vec gap = here - vec_min(vec_max(here, splat(all->lo[d])), splat(all->hi[d]));
    excess += gap * gap;
  }
  return vec_signs(excess);
}

/* The first way is for many sinks with much the same neighbours. Their candidates are packed into a
 * shortlist, all of which each sink tests, so many vectors at a time. */
enum { STRIDE = LANES > 8 ? 2 : 4, FEWEST_SINKS = 4, GROUPS_A_SINK = 12 };

/* False if it would be too long. */
DUN_INLINE bool make_shortlist(struct dun_search *search, struct dun_probe all, uint32_t tile,
                               bool symmetric) {
  struct dun_shortlist *list = &search->shortlist;
  const struct dun_near_group *groups = search->groups.items;
  const struct dun_staged *staged = search->staged.items;
  const uint32_t *few = search->few.items;
  const size_t count = search->few.count;
  struct dun_mark *const marks = search->marks.items;
  struct marking marking = {marks, 0};
  for (size_t k = 0; k < count; k++)
    if (__builtin_expect(!groups[few[k]].slot, 0)) stage_group(search, few[k]);
  list->own = (struct dun_mark){0};
  for (size_t k = 0; k < count; k++) {
    const struct dun_near_group group = groups[few[k]];
    unsigned bits = 0;
    for (size_t at = 0; at < DUN_TILE; at += LANES)
      bits |= candidates(&all, staged[group.slot].lines[0] + at, symmetric) << at;
    mark(&marking, group.slot * DUN_TILE, bits);
    if (group.tile == tile && !group.shifted) list->own = marking.next[-1];
    marking.next -= !bits;
  }
  if (marking.total > DUN_SHORTLIST) return false;
  for (const struct dun_mark *next = marks; next < marking.next; next++) {
    struct dun_mark mark = *next;
    const float *x = staged[mark.first / DUN_TILE].lines[0];
    DUN_UNROLL_
    for (uint32_t at = 0; at < DUN_TILE; at += LANES) {
      const unsigned bits = mark.bits >> at & ALL_LANES;
      vec lines[4];
      for (size_t d = 0; d < 3U + symmetric; d++) lines[d] = load(x + d * DUN_TILE + at);
      for (size_t d = 0; d < 3U + symmetric; d++)
        store(list->lines[d] + mark.offset, vec_pack(lines[d], bits));
      vec_compress(list->rows + mark.offset, mark.first + at, bits);
      mark.offset += (uint32_t)vec_count(bits);
    }
  }
  list->count = marking.total;
  for (size_t k = 0; k < STRIDE; k++) {
    store(list->lines[0] + marking.total + k * LANES, splat(INFINITY));
    store(list->rows + marking.total + k * LANES, (vec){0});
  }
  return true;
}

/* The tests run one turn ahead of the packing that waits for them. */
DUN_INLINE size_t filter_shortlist(struct dun_shortlist *from, struct dun_probe sink, unsigned lane,
                                   bool symmetric, uint32_t *list) {
  enum { TURN = STRIDE * LANES };
  const unsigned before = (unsigned)__builtin_popcount(from->own.bits & ((1U << lane) - 1));
  float *x = from->lines[0];
  float *self = x + (from->own.bits >> lane & 1 ? from->own.offset + before : from->count);
  const float hidden = *self, *const end = x + from->count;
  const uint32_t *rows = from->rows;
  uint32_t *to = list;
  unsigned bits[STRIDE];
  *self = INFINITY;
  for (size_t s = 0; s < STRIDE; s++)
    bits[s] = neighbours(&sink, x + s * LANES, DUN_COUNT(from->rows), symmetric);
  for (x += TURN; x < end; x += TURN, rows += TURN)
    for (size_t s = 0; s < STRIDE; s++) {
      store(to, vec_pack(load(rows + s * LANES), bits[s]));
      to += vec_count(bits[s]);
      bits[s] = neighbours(&sink, x + s * LANES, DUN_COUNT(from->rows), symmetric);
    }
  for (size_t s = 0; s < STRIDE; s++) {
    store(to, vec_pack(load(rows + s * LANES), bits[s]));
    to += vec_count(bits[s]);
  }
  *self = hidden;
  return (size_t)(to - list);
}

/* In the second, each sink tests the groups' boxes, and then the groups that it touches. */

static bool has_candidates(const struct dun_probe *all, const struct dun_staged *staged) {
  unsigned bits = 0;
  for (size_t at = 0; at < DUN_TILE; at += LANES)
    bits |= candidates(all, staged->lines[0] + at, true);
  return bits;
}

/* Narrows the pass's groups down to the few that the sinks of one tile can touch, and returns
 * which of those is that tile. A group of mixed smoothing lengths seems to reach much further than
 * any of its particles does, so for many sinks it pays to look at those first. */
static uint32_t narrow(struct dun_search *search, const struct dun_probe *probe, uint32_t tile,
                       bool look_inside) {
  uint32_t *few = search->few.items, own = DUN_NONE, count = 0;
  const size_t stride = search->box_stride;
  for (size_t k = 0; k < search->few.count; k++) {
    const uint32_t g = few[k];
    const struct dun_near_group *group = &search->groups.items[g];
    const float *from = search->boxes.items + g;
    if (look_inside && from[6 * stride] > 1.5f * probe->radius * probe->radius) {
      if (!group->slot) stage_group(search, g);
      if (!has_candidates(probe, &search->staged.items[group->slot])) continue;
    }
    for (size_t line = 0; line < DUN_BOX_LINES; line++)
      search->few_boxes.items[line * stride + count] = from[line * stride];
    own = group->tile == tile && !group->shifted ? count : own;
    search->few_slots.items[count] = group->slot;
    few[count++] = g;
  }
  search->few.count = count;
  pad_boxes(search, search->few_boxes.items, count);
  return own;
}

DUN_INLINE size_t filter_groups(struct dun_search *search, struct dun_probe sink, uint32_t own,
                                unsigned lane, bool symmetric, uint32_t *list) {
  const uint32_t *touched = search->touched.items;
  const size_t count = search->touched.count;
  uint32_t *slots = search->few_slots.items;
  for (size_t k = 0; k < count; k++)
    if (__builtin_expect(!slots[touched[k]], 0))
      slots[touched[k]] = stage_group(search, search->few.items[touched[k]]);

  const struct dun_staged *all = search->staged.items;
  struct marking marking = {search->marks.items, 0};
  for (size_t k = 0; k < count; k++) {
    const uint32_t slot = slots[touched[k]];
    unsigned bits = 0;
    for (size_t at = 0; at < DUN_TILE; at += LANES)
      bits |= neighbours(&sink, all[slot].lines[0] + at, DUN_TILE, symmetric) << at;
    mark(&marking, slot * DUN_TILE, bits & (touched[k] == own ? ~(1U << lane) : ~0U));
  }
  return expand(search->marks.items, count, list);
}

/* Readies one of the two ways for `sinks` sinks of a tile. False if memory runs out. */
static bool begin_tile(struct dun_search *search, const struct dun_probe *all, uint32_t tile,
                       size_t sinks) {
  if (!reserve_slots(search, search->few.count)) return false;
  search->shortlisted = sinks >= FEWEST_SINKS && search->few.count <= GROUPS_A_SINK * sinks &&
                        (search->symmetric ? make_shortlist(search, *all, tile, true)
                                           : make_shortlist(search, *all, tile, false));
  if (!search->shortlisted) search->own = narrow(search, all, tile, search->symmetric && sinks > 2);
  return true;
}

/* The list is followed by DUN_GATHERED entries of padding. */
DUN_INLINE bool make_list(struct dun_search *search, const struct dun_probe *sink, unsigned lane,
                          dun_indices *list) {
  if (search->shortlisted) {
    struct dun_shortlist *from = &search->shortlist;
    if (!DUN_RESERVE(*list, DUN_COUNT(from->rows))) return false;
    list->count = search->symmetric ? filter_shortlist(from, *sink, lane, true, list->items)
                                    : filter_shortlist(from, *sink, lane, false, list->items);
  } else {
    search->touched.count =
        near_boxes(search, search->few_boxes.items, search->few.count, sink, search->touched.items);
    if (!DUN_RESERVE(*list, search->touched.count * DUN_TILE + DUN_GATHERED)) return false;
    list->count = search->symmetric
                      ? filter_groups(search, *sink, search->own, lane, true, list->items)
                      : filter_groups(search, *sink, search->own, lane, false, list->items);
  }
  for (size_t k = 0; k < DUN_GATHERED; k += LANES) store(list->items + list->count + k, (vec){0});
  return true;
}
