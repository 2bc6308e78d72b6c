/* A part of pass.h: filtering the staged particles into each sink's list. There are two ways, which
 * give the same lists. */
#include "runtime/loops/boxes.h"
#include "runtime/loops/staging.h"

/* Which of LANES staged particles are neighbours of a sink. */
DUN_INLINE unsigned neighbours(const struct dun_probe *sink, const float *x, size_t stride,
                               bool symmetric) {
  const vec dx = sink->lo[0] - load(x), dy = sink->lo[1] - load(x + stride),
            dz = sink->lo[2] - load(x + 2 * stride);
  const vec radius2 = splat(sink->radius * sink->radius);
  return vec_below(dx * dx + dy * dy + dz * dz,
                   symmetric ? vec_max(radius2, load(x + 3 * stride)) : radius2);
}

/* Which of them may be neighbours of any sink of a tile. */
DUN_INLINE unsigned candidates(const struct dun_probe *all, const float *x, bool symmetric) {
  vec gap2 = {0};
  for (size_t d = 0; d < 3; d++) {
    const vec here = load(x + d * DUN_TILE);
    const vec gap = here - vec_min(vec_max(here, splat(all->lo[d])), splat(all->hi[d]));
    gap2 += gap * gap;
  }
  const vec radius2 = splat(all->radius * all->radius);
  return vec_below(gap2 * 0.9999f, symmetric ? vec_max(radius2, load(x + 3 * DUN_TILE)) : radius2);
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
  for (size_t k = 0; k < STRIDE; k++)
    store(list->lines[0] + list->count + k * LANES, splat(INFINITY));
  return true;
}

DUN_INLINE size_t filter_shortlist(const struct dun_shortlist *from, struct dun_probe sink,
                                   unsigned lane, bool symmetric, uint32_t *list) {
  const size_t vectors = (from->count + LANES - 1) / LANES;
  uint16_t marks[DUN_SHORTLIST / LANES + STRIDE];
  for (size_t k = 0; k < vectors; k += STRIDE)
    for (size_t s = k; s < k + STRIDE; s++)
      marks[s] =
          (uint16_t)neighbours(&sink, from->lines[0] + s * LANES, DUN_COUNT(from->rows), symmetric);
  if (from->own.bits >> lane & 1) {
    const size_t self =
        from->own.offset + (size_t)__builtin_popcount(from->own.bits & ((1U << lane) - 1));
    marks[self / LANES] &= (uint16_t) ~(1U << self % LANES);
  }
  uint32_t *to = list;
  for (size_t k = 0; k < vectors; k += STRIDE) {
    unsigned bits[STRIDE];
    vec rows[STRIDE];
    for (size_t s = 0; s < STRIDE; s++)
      rows[s] = vec_pack(load(from->rows + (k + s) * LANES), bits[s] = marks[k + s]);
    for (size_t s = 0; s < STRIDE; s++) {
      store(to, rows[s]);
      to += vec_count(bits[s]);
    }
  }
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
static bool make_list(struct dun_search *search, const struct dun_probe *sink, unsigned lane,
                      dun_indices *list) {
  if (search->shortlisted) {
    const struct dun_shortlist *from = &search->shortlist;
    if (!DUN_RESERVE(*list, from->count + DUN_GATHERED)) return false;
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
  memset(list->items + list->count, 0, DUN_GATHERED * sizeof *list->items);
  return true;
}
