/* Upwind transport of several DG fields within the mesh, on straight simplices.

   sweep.py defines the dimension D, the nodes N of a field, the points Q in a cell and P on a facet,
   and these tables of the reference cell:

     SLOPES[D][N][Q]   the gradients of the basis
     TESTS[Q][N]       the basis, times the weights of the rule
     TRACES[F][N][P]   the basis on each facet

   The flow is given at the start and at the end of a step, and `share` says how far that has gone. */

#include <math.h>

#define F (D + 1)
#define EACH(i, count) for (int i = 0; i < count; i++)
#define EVEN 1e-14 /* a cell whose values agree to this share has no gradient */

typedef struct {
    double flux[D][Q];     /* along the reference axes */
    double crossing[F][P]; /* outwards, times the weights of the rule */
    double balanced[F][P]; /* the same, corrected so that the cell keeps its mass */
} Current;

static inline int varies(const double *values)
{
    double gap = 0;
    EACH(n, N) gap += fabs(values[n] - values[0]);
    return gap > EVEN * fabs(values[0]);
}

static inline void add_volume(double *restrict moments, const double *own, const double flux[D][Q])
{
    double change[Q] = {0};
    EACH(d, D) {
        double slope[Q] = {0};
        EACH(n, N) EACH(q, Q) slope[q] += SLOPES[d][n][q] * own[n];
        EACH(q, Q) change[q] += flux[d][q] * slope[q];
    }
    EACH(q, Q) EACH(n, N) moments[n] -= TESTS[q][n] * change[q];
}

/* Write the moments of the advective form, and each cell's gain by the conservative one. */
void sweep(long cells, long fields, long stride, double share, const Current (*currents)[2],
           const int (*behind)[F][2], const int (*nodes)[N], const double *values, double *moments,
           double *gains)
{
    for (long c = 0; c < cells; c++) {
        Current now;
        const double *first = (double *)&currents[c][0], *last = (double *)&currents[c][1];
        EACH(i, sizeof(Current) / sizeof(double))
            ((double *)&now)[i] = first[i] + share * (last[i] - first[i]);

        for (long field = 0; field < fields; field++) {
            const double *field_values = values + field * stride;
            double own[N], sums[N] = {0}, gain = 0;
            EACH(n, N) own[n] = field_values[nodes[c][n]];
            if (varies(own))
                add_volume(sums, own, now.flux);
            EACH(f, F) {
                const int other = behind[c][f][0], g = behind[c][f][1];
                if (other < 0)
                    continue;
                double inside[P] = {0}, outside[P] = {0}, arriving[P];
                EACH(n, N) EACH(p, P) {
                    inside[p] += TRACES[f][n][p] * own[n];
                    outside[p] += TRACES[g][n][p] * field_values[nodes[other][n]];
                }
                EACH(p, P) {
                    const double leaving = now.balanced[f][p];
                    arriving[p] = fmax(-now.crossing[f][p], 0) * (outside[p] - inside[p]);
                    gain -= leaving * (leaving > 0 ? inside[p] : outside[p]);
                }
                EACH(n, N) EACH(p, P) sums[n] += TRACES[f][n][p] * arriving[p];
            }
            EACH(n, N) moments[field * cells * N + nodes[c][n]] = sums[n];
            gains[field * cells + c] = gain;
        }
    }
}
