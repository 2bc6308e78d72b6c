/* CPUs and NUMA nodes. The only place that knows of affinity calls and libnuma. */
#ifndef DUN_TOPOLOGY_H
#define DUN_TOPOLOGY_H

struct dun_cpu {
  int number; /* -1 where the system does not say */
  int node;
};

/* Lists the CPUs that the calling thread may use, node by node, and returns how many: 0 only if
 * memory ran out. The caller frees the list. Without NUMA support all are on node 0. */
int dun_topology_cpus(struct dun_cpu **cpus);

/* Pins the calling thread. A refusal is ignored: the thread keeps the mask that it inherited. */
void dun_topology_pin(int cpu);

#endif
