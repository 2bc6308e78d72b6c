#include "runtime/scheduler/topology.h"
#include "runtime/base/memory.h"

#include <sched.h>
#include <unistd.h>

#if HAVE_LIBNUMA
#include <numa.h>
#include <numaif.h>

/* Before 2.0.19 numa_available() succeeds even where a container denies the policy calls. */
static bool have_nodes(void) {
  return get_mempolicy(NULL, NULL, 0, NULL, 0) == 0 && numa_available() >= 0 && numa_max_node() > 0;
}

static int node_of(int cpu) {
  const int node = numa_node_of_cpu(cpu);
  return node < 0 ? 0 : node;
}
#else
static bool have_nodes(void) {
  return false;
}

static int node_of(int cpu) {
  (void)cpu;
  return 0;
}
#endif

#define MOST_CPUS 8192 /* the largest that Linux can be configured for */

#ifdef __linux__
static int list_allowed(struct dun_cpu *cpus) {
  cpu_set_t mask[MOST_CPUS / CPU_SETSIZE];
  int count = 0;
  if (sched_getaffinity(0, sizeof mask, mask)) return 0;
  for (size_t cpu = 0; cpu < MOST_CPUS; cpu++)
    if (CPU_ISSET_S(cpu, sizeof mask, mask)) cpus[count++] = (struct dun_cpu){(int)cpu, 0};
  return count;
}

void dun_topology_pin(int cpu) {
  cpu_set_t mask[MOST_CPUS / CPU_SETSIZE];
  CPU_ZERO_S(sizeof mask, mask);
  CPU_SET_S((size_t)cpu, sizeof mask, mask);
  (void)sched_setaffinity(0, sizeof mask, mask);
}
#else
static int list_allowed(struct dun_cpu *cpus) {
  (void)cpus;
  return 0;
}

void dun_topology_pin(int cpu) {
  (void)cpu;
}
#endif

static int by_node(const void *a, const void *b) {
  const struct dun_cpu *x = a, *y = b;
  return x->node != y->node ? x->node - y->node : x->number - y->number;
}

int dun_topology_cpus(struct dun_cpu **cpus) {
  struct dun_cpu *list = *cpus = dun_alloc(MOST_CPUS, sizeof **cpus);
  if (!list) return 0;
  int count = list_allowed(list);
  if (!count) {
    const long online = sysconf(_SC_NPROCESSORS_ONLN);
    do list[count++] = (struct dun_cpu){-1, 0};
    while (count < online && count < MOST_CPUS);
  } else if (have_nodes()) {
    for (int k = 0; k < count; k++) list[k].node = node_of(list[k].number);
    qsort(list, (size_t)count, sizeof *list, by_node);
  }
  return count;
}
