/* The Taylor-Hood operator on straight simplices, for W cells at a time.

   The gradient of the velocity lies in the same polynomials as the pressure. So its values at the Q
   nodes of the pressure and a Q x Q mass matrix, weighted by the viscosity, give the viscous term
   exactly. cells.py puts in front of this file:

     D, N, Q             the dimension, and the nodes of the velocity and the pressure
     BULK                the share of the divergence that the strain rate loses
     SLOPES[Q][D][N]     the reference gradients of the velocity's basis
     MASS[Q][Q]          the reference mass matrix of the pressure */

#include "lanes.h"

typedef struct {
    lanes inverse[D][D]; /* of the Jacobian: reference axis, axis */
    lanes scale;         /* of the volume */
} Shape;

/* Add to f and g the forces and the divergence of u and p. Without p, only the viscous forces. */
INLINE void apply(const int with_pressure, long batches, const Shape *shapes,
                  const lanes (*weights)[PAIRS(Q)], const int (*nodes)[N][W], const double *u,
                  double *f, const int (*pressures)[Q][W], const double *p, double *g)
{
    for (long batch = 0; batch < batches; batch++) {
        const Shape *shape = &shapes[batch];
        lanes velocity[N][D], strain[Q][PAIRS(D)], spreading[Q], pressure[Q], force[N][D] = {0};
        EACH(n, N) EACH(i, D) velocity[n][i] = gather(u + i, nodes[batch][n]);

        EACH(q, Q) {
            lanes gradient[D][D] = {0};
            EACH(i, D) EACH(d, D) {
                lanes slope = {0};
                EACH(n, N) if (SLOPES[q][d][n]) slope += SLOPES[q][d][n] * velocity[n][i];
                EACH(j, D) gradient[i][j] += slope * shape->inverse[d][j];
            }
            spreading[q] = (lanes){0};
            EACH(i, D) spreading[q] += gradient[i][i];
            EACH(i, D) EACH(j, D) if (j <= i) strain[q][PAIR(i, j)] = gradient[i][j] + gradient[j][i];
            if (BULK) EACH(i, D) strain[q][PAIR(i, i)] -= 2 * BULK * spreading[q];
            if (with_pressure) pressure[q] = gather(p, pressures[batch][q]);
        }

        EACH(q, Q) {
            lanes stress[PAIRS(D)] = {0};
            EACH(b, Q) EACH(k, PAIRS(D)) stress[k] += weights[batch][PAIR(q, b)] * strain[b][k];
            if (with_pressure) {
                lanes push = {0}, outflow = {0};
                EACH(b, Q) push += MASS[q][b] * pressure[b], outflow += MASS[q][b] * spreading[b];
                EACH(i, D) stress[PAIR(i, i)] -= shape->scale * push;
                scatter(g, pressures[batch][q], -shape->scale * outflow);
            }
            EACH(i, D) EACH(d, D) {
                lanes pull = {0};
                EACH(j, D) pull += stress[PAIR(i, j)] * shape->inverse[d][j];
                EACH(n, N) if (SLOPES[q][d][n]) force[n][i] += SLOPES[q][d][n] * pull;
            }
        }
        EACH(n, N) EACH(i, D) scatter(f + i, nodes[batch][n], force[n][i]);
    }
}

void viscous(long batches, void *shapes, void *weights, void *nodes, double *u, double *f)
{
    apply(0, batches, shapes, weights, nodes, u, f, 0, 0, 0);
}

void stokes(long batches, void *shapes, void *weights, void *nodes, double *u, double *f,
            void *pressures, double *p, double *g)
{
    apply(1, batches, shapes, weights, nodes, u, f, pressures, p, g);
}

/* Add to f the forces of p alone. */
void pushes(long batches, const Shape *shapes, const int (*nodes)[N][W], double *f,
            const int (*pressures)[Q][W], const double *p)
{
    for (long batch = 0; batch < batches; batch++) {
        lanes pressure[Q], push[Q] = {0};
        EACH(q, Q) pressure[q] = shapes[batch].scale * gather(p, pressures[batch][q]);
        EACH(q, Q) EACH(b, Q) push[q] += MASS[q][b] * pressure[b];
        EACH(n, N) {
            lanes along[D] = {0};
            EACH(q, Q) EACH(d, D) if (SLOPES[q][d][n]) along[d] += SLOPES[q][d][n] * push[q];
            EACH(i, D) {
                lanes force = {0};
                EACH(d, D) force -= along[d] * shapes[batch].inverse[d][i];
                scatter(f + i, nodes[batch][n], force);
            }
        }
    }
}

/* Add the diagonal of the viscous term to f. */
void diagonal(long batches, const Shape *shapes, const lanes (*weights)[PAIRS(Q)],
              const int (*nodes)[N][W], double *f)
{
    for (long batch = 0; batch < batches; batch++)
        for (int n = 0; n < N; n++) {
            lanes gradient[Q][D] = {0}, squares[D] = {0}, sum = {0};
            for (int q = 0; q < Q; q++)
                EACH(d, D) EACH(j, D) gradient[q][j] += SLOPES[q][d][n] * shapes[batch].inverse[d][j];
            for (int a = 0; a < Q; a++)
                for (int b = 0; b < Q; b++)
                    EACH(j, D) squares[j] += weights[batch][PAIR(a, b)] * gradient[a][j] * gradient[b][j];
            EACH(j, D) sum += squares[j];
            EACH(i, D) scatter(f + i, nodes[batch][n], sum + (1 - 2 * BULK) * squares[i]);
        }
}

/* One step of Chebyshev's iteration, in a single pass over the vectors. */
void relax(long count, double inertia, double gain, const double *restrict inverse,
           const double *restrict residual, double *restrict move, double *restrict u)
{
    for (long i = 0; i < count; i++)
        u[i] += move[i] = inertia * move[i] + gain * inverse[i] * residual[i];
}
