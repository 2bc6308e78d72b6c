/* What dunlin fof and dunlin dbscan share: choosing the points, and reporting the groups. */
#ifndef CLUSTER_H
#define CLUSTER_H

#include "../cli.h"

#include <dunlin/fof.h>
#include <dunlin/snapshot.h>

struct clustering {
  struct job job;
  const char *box, *types, *attach, *columns, *output, *labels_path, *cores_path;
  bool open;
  int64_t min_size;

  double sides[DUN_MOST_DIMENSIONS];
  int side_count;
  unsigned linking, attaching; /* sets of types */
  struct dun_snapshot *file;
  struct dun_snapshot_header header; /* of what was chosen */
  struct dun_table particles, groups;
  struct dun_points points;
  uint64_t total;
  int64_t *labels;
};

/* clang-format off */
#define CLUSTERING_OPTIONS(c)                                                                      \
  {"box", 0, OPTION_TEXT, &(c).box, "L[,Ly,Lz]",                                                   \
   .help = "make the space periodic; a side of 0 leaves its axis open"},                           \
  {"open", 0, OPTION_FLAG, &(c).open, .help = "make it open, even if the file states a box"},      \
  {"types", 0, OPTION_TEXT, &(c).types, "LIST",                                                    \
   .help = "such as 0,4 or gas,stars or all (default: dm, or else all)"},                          \
  {"columns", 0, OPTION_TEXT, &(c).columns, "LIST", .help = COLUMNS_HELP},                         \
  {"output", 'o', OPTION_TEXT, &(c).output, "FILE",                                                \
   .help = "write the catalogue: FILE.csv, or SWIFT's FILE.hdf5"},                                 \
  {"labels", 0, OPTION_TEXT, &(c).labels_path, "FILE",                                             \
   .help = "write each point's group, or -1: text, or FILE.npy"},                                    \
  COMPUTE_OPTIONS((c).job.options)
/* clang-format on */
#define COLUMNS_HELP "a table's coordinates, by name or number (default: x,y,z)"

extern const char *const type_names[DUN_PARTICLE_TYPES];

/* points.c. The first returns KEEP_GOING, or the code to exit with. */
int check_clustering(const struct command *command, struct clustering *c);
/* Starts the job, and prints what it has read. A dry run ends with that. */
dun_status load_points(struct clustering *c);

/* report.c. The first ends a stretch of computing, and takes its status. */
dun_status end_search(struct clustering *c, dun_status status);
dun_status report_groups(struct clustering *c, const char *noun);
int end_clustering(struct clustering *c, dun_status status);
void show_groups(struct job *job, const struct dun_table *groups);
enum { GROUPS_SHOWN = 5 };

#endif
