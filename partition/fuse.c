/* Fusing the cells that share the shortest steps, so that no cut can pass between them. Edge
 * weights alone cannot ensure that, since METIS puts balance first. */
#include "partition/graph.h"

#include "runtime/base/union_find.h"

/* A fused cell may have this many times a part's share of the work. */
#define MOST_SHARES 2

static int by_falling_weight(const void *a, const void *b) {
  const struct dun_tie *x = a, *y = b;
  if (x->weight != y->weight) return x->weight > y->weight ? -1 : 1;
  if (x->from != y->from) return x->from < y->from ? -1 : 1;
  return (x->to > y->to) - (x->to < y->to);
}

static void absorb(struct dun_vertex *whole, const struct dun_vertex *part) {
  whole->cost += part->cost;
  whole->quick += part->quick;
  whole->count += part->count;
}

/* The heaviest links go first. Leaves each set's sums in the vertex that is its root. */
static void join(const struct dun_cut *cut, struct dun_cell_graph *fused, dun_parent *parents) {
  struct dun_vertex *vertices = fused->vertices.items, all = {0};
  struct dun_tie *links = fused->links.items;
  for (uint32_t v = 0; v < fused->vertices.count; v++) {
    atomic_init(&parents[v], v);
    absorb(&all, &vertices[v]);
  }
  qsort(links, fused->links.count, sizeof *links, by_falling_weight);
  for (size_t k = 0; k < fused->links.count && links[k].weight > cut->graph->fusing_weight; k++) {
    const uint32_t a = dun_find(parents, links[k].from), b = dun_find(parents, links[k].to);
    if (a == b || vertices[a].cost + vertices[b].cost > MOST_SHARES * all.cost / cut->parts ||
        vertices[a].count + vertices[b].count > all.count / cut->parts)
      continue;
    dun_unite(parents, a, b);
    absorb(&vertices[DUN_MIN(a, b)], &vertices[DUN_MAX(a, b)]);
  }
}

dun_status dun_fuse_cells(const struct dun_cut *cut, struct dun_cell_graph *fused, uint32_t *map,
                          struct dun_error *error) {
  const size_t vertices = cut->graph->vertices.count, links = cut->graph->links.count;
  *fused = (struct dun_cell_graph){0};
  dun_parent *parents = dun_alloc(vertices, sizeof *parents);
  if (!parents || !DUN_RESERVE(fused->vertices, vertices + 1) ||
      !DUN_RESERVE(fused->links, links + 1)) {
    free(parents);
    return dun_no_memory(error, "the graph of cells");
  }
  for (size_t v = 0; v < vertices; v++) fused->vertices.items[v] = cut->graph->vertices.items[v];
  for (size_t k = 0; k < links; k++) fused->links.items[k] = cut->graph->links.items[k];
  fused->vertices.count = vertices;
  fused->links.count = links;
  join(cut, fused, parents);

  fused->vertices.count = fused->links.count = 0;
  for (uint32_t v = 0; v < vertices; v++) {
    const uint32_t root = dun_find(parents, v);
    map[v] = root == v ? (uint32_t)fused->vertices.count++ : map[root];
    if (root == v) fused->vertices.items[map[v]] = fused->vertices.items[v];
  }
  for (size_t k = 0; k < links; k++) {
    const struct dun_tie link = fused->links.items[k];
    if (map[link.from] != map[link.to])
      fused->links.items[fused->links.count++] =
          (struct dun_tie){map[link.from], map[link.to], link.weight};
  }
  dun_merge_links(fused, DUN_BY_COSTS);
  free(parents);
  return DUN_OK;
}
