/* Friends-of-friends on a program's own particles: ten beads of a hundred, in a periodic box. */
#include <dunlin/fof.h>

#include <stdio.h>

int main(void) {
  static struct particle { float x[3], mass; } particles[1000];
  static int64_t labels[1000];
  for (int k = 0; k < 1000; k++)
    particles[k] = (struct particle){{(float)(k % 10) + 0.001f * (float)k / 10, 5, 5}, 2};

  const struct dun_points points = {.count = 1000,
                                    .x = {particles->x, DUN_F32, sizeof *particles},
                                    .box = {10, 10, 10},
                                    .masses = {&particles->mass, DUN_F32, sizeof *particles}};
  const struct dun_fof_options options = {.linking_length = 0.01, .min_size = 20};
  struct dun_table groups = {0};
  struct dun_error error;
  if (dun_fof(NULL, &points, &options, labels, &groups, &error)) return puts(error.message), 1;

  const double *masses = dun_table_data(&groups, "Masses");
  printf("%zu groups; particle 7 is in group %d, of mass %g\n", groups.rows, (int)labels[7],
         masses[labels[7] - 1]);
  dun_table_clear(&groups);
}
