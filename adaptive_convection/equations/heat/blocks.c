/* The blocks of the DG step matrix, as sums of tables of the reference cell.

   blocks.py defines the dimension D, the nodes N of the temperature and V of the velocity, and the
   points P on a facet. A block has a row for each test function. */

#include <math.h>

#define F (D + 1)
#define EACH(i, count) for (int i = 0; i < count; i++)

typedef double Block[N * N];

typedef struct {
    Block mass;
    Block convection[V][D];   /* by the velocity's node and reference axis */
    Block stiffness[D][D];    /* by the reference axes of the two slopes */
    /* On a facet, with the trial function of the cell behind; F stands for this cell itself. */
    Block traces[F][F + 1][P];     /* at each point */
    Block penalty[F][F + 1];
    Block test_slopes[F][F + 1][D];
    Block trial_slopes[F][F + 1][D];
    double velocity_traces[F][P][V];
    double normals[F][D]; /* outward, and as long as the facet is large */
} Reference;

typedef struct {
    double inverse[D][D]; /* of the Jacobian: reference axis, axis */
    double scale;         /* of the volume */
    double penalties[F];  /* sigma / h, or 0 on a side without a temperature */
} Cell;

static inline void add(double *restrict block, double factor, const double *restrict table)
{
    EACH(i, N * N) block[i] += factor * table[i];
}

static inline double dot(const double *first, const double *second)
{
    double sum = 0;
    EACH(k, D) sum += first[k] * second[k];
    return sum;
}

static inline void store(double *values, const double *block, const int *rows, const int *columns)
{
    EACH(i, N) EACH(j, N) values[rows[i] * N + columns[j]] = block[i * N + j];
}

/* Write the rows of some cells: for each its own block, and then one for each neighbour. */
void assemble(long first, long last, double inertia, double diffusivity, const Reference *tables,
              const Cell *cells, const int (*behind)[F][2], const int (*places)[N],
              const int (*nodes)[V], const double (*velocity)[D], Block *values)
{
    for (long c = first; c < last; c++) {
        const Cell *cell = &cells[c];
        double *diagonal = *values++;
        Block own = {0};
        add(own, inertia * cell->scale, tables->mass);
        EACH(n, V) EACH(a, D)
            add(own, cell->scale * dot(cell->inverse[a], velocity[nodes[c][n]]), tables->convection[n][a]);
        EACH(a, D) EACH(b, D)
            add(own, diffusivity * cell->scale * dot(cell->inverse[a], cell->inverse[b]), tables->stiffness[a][b]);

        EACH(f, F) {
            const int other = behind[c][f][0], g = behind[c][f][1];
            if (other < 0 && !cell->penalties[f])
                continue;
            double normal[D] = {0}, here[D], share = diffusivity * (other < 0 ? 1 : 0.5);
            EACH(a, D) EACH(k, D) normal[k] += cell->scale * tables->normals[f][a] * cell->inverse[a][k];
            const double penalty = diffusivity * cell->penalties[f] * sqrt(dot(normal, normal));
            add(own, penalty, tables->penalty[f][F]);
            EACH(a, D) {
                here[a] = share * dot(cell->inverse[a], normal);
                add(own, -here[a], tables->test_slopes[f][F][a]);
                add(own, -here[a], tables->trial_slopes[f][F][a]);
            }
            if (other < 0)
                continue;

            Block across = {0};
            add(across, -penalty, tables->penalty[f][g]);
            EACH(a, D) {
                add(across, here[a], tables->test_slopes[f][g][a]);
                add(across, -share * dot(cells[other].inverse[a], normal), tables->trial_slopes[f][g][a]);
            }
            double inside[V], outside[V];
            EACH(n, V) {
                inside[n] = dot(velocity[nodes[c][n]], normal);
                outside[n] = dot(velocity[nodes[other][n]], normal);
            }
            EACH(p, P) {
                double inflow = 0;
                EACH(n, V) inflow -= tables->velocity_traces[f][p][n] * inside[n]
                                     + tables->velocity_traces[g][p][n] * outside[n];
                if (inflow > 0) {
                    add(own, inflow / 2, tables->traces[f][F][p]);
                    add(across, -inflow / 2, tables->traces[f][g][p]);
                }
            }
            store(*values++, across, places[c], places[other]);
        }
        store(diagonal, own, places[c], places[c]);
    }
}
