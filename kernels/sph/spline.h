/* The cubic spline in three dimensions (Dehnen & Aly 2012): W = NORM f(q) / H^3, q = r / H. */
#ifndef DUN_SPLINE_H
#define DUN_SPLINE_H

#include <dunlin/sph.h>
#include <dunlin/vec.h>

#define SUPPORT ((float)DUN_SPH_KERNEL_SUPPORT) /* H / h */
#define NORM 5.09295818f                        /* 16 / pi */
#define F_CENTRE 0.5f

struct spline {
  float f, df_dq;
};

DUN_INLINE struct spline spline(float q) {
  const float outer = dun_max(1.0f - q, 0.0f), inner = dun_max(1.0f - 2.0f * q, 0.0f);
  return (struct spline){outer * outer * outer - 0.5f * inner * inner * inner,
                         3.0f * (inner * inner - outer * outer)};
}

#endif
