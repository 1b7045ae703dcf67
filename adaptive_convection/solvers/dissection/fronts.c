/* The loops of nested dissection; fronts.py describes the tree. Matrices are stored by rows. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define EACH(i, count) for (long i = 0; i < (count); i++)

/* ---- The order of elimination ---- */

typedef struct {
    const long *first, *last; /* the cells between which each unknown lies */
    long *order, *spare, *crossing, (*runs)[2], *pivots, nodes;
} Dissection;

/* Cut a run of cells, somewhere in its middle, where the fewest unknowns lie on both sides. */
static void split(Dissection *d, long low, long high, long start, long stop)
{
    const int is_leaf = high - low <= 1 || stop - start <= SMALLEST_SPLIT;
    if (!is_leaf) {
        memset(d->crossing, 0, (high - low + 1) * sizeof(long));
        for (long i = start; i < stop; i++) {
            d->crossing[d->first[d->order[i]] - low + 1]++;
            d->crossing[d->last[d->order[i]] - low + 1]--;
        }
        const long margin = (high - low) / 4 ? (high - low) / 4 : 1;
        long best = margin;
        EACH(i, high - low) d->crossing[i + 1] += d->crossing[i];
        for (long i = margin; i <= high - low - margin; i++)
            best = d->crossing[i] < d->crossing[best] ? i : best;

        long cut = low + best, left = start, others = 0;
        for (long i = start; i < stop; i++)
            *(d->last[d->order[i]] < cut ? &d->order[left++] : &d->spare[others++]) = d->order[i];
        long right = left, both = stop;
        EACH(i, others) d->order[d->first[d->spare[i]] >= cut ? right++ : --both] = d->spare[i];
        split(d, low, cut, start, left);
        split(d, cut, high, left, right);
    }
    d->runs[d->nodes][0] = is_leaf ? low : -1;
    d->runs[d->nodes][1] = high;
    d->pivots[++d->nodes] = stop;
}

/* Sort the `count` unknowns in `order`, fill the runs and pivots, and return the number of nodes. */
long dissect(long cells, long width, const long *unknowns, long size, long count, long *order,
             long (*runs)[2], long *pivots)
{
    long *first = malloc((3 * size + cells + 1) * sizeof(long)), *last = first + size;
    EACH(cell, cells) EACH(i, width) {
        last[unknowns[cell * width + i]] = cell;
        first[unknowns[(cells - 1 - cell) * width + i]] = cells - 1 - cell;
    }
    Dissection d = {first, last, order, last + size, last + 2 * size, runs, pivots, 0};
    split(&d, 0, cells, 0, count);
    free(first);
    return d.nodes;
}

static int ascending(const void *first, const void *second)
{
    return (*(long *)first > *(long *)second) - (*(long *)first < *(long *)second);
}

/* Fill the starts and borders, and return 1; or 0 if they need more than `room` entries. */
long find_borders(long nodes, const long (*runs)[2], const long *pivots, long *starts, long *borders,
                  long room, long width, const long *unknowns, long size)
{
    long *seen = calloc(size + nodes, sizeof(long)), *stack = seen + size, depth = 0, node = 0;
    for (; node < nodes && starts[node] + size <= room; node++) {
        const int is_leaf = runs[node][0] >= 0;
        long end = starts[node];
        EACH(part, is_leaf ? 1 : 2) {
            const long child = is_leaf ? 0 : stack[--depth];
            const long *member = is_leaf ? unknowns + width * runs[node][0] : borders + starts[child];
            const long *stop = is_leaf ? unknowns + width * runs[node][1] : borders + starts[child + 1];
            for (; member < stop; member++)
                if (pivots[node + 1] <= *member && *member < size && seen[*member] <= node)
                    seen[borders[end++] = *member] = node + 1;
        }
        qsort(borders + starts[node], end - starts[node], sizeof(long), ascending);
        starts[node + 1] = end;
        stack[depth++] = node;
    }
    free(seen);
    return node == nodes;
}

/* ---- The factors ---- */

typedef struct {
    void (*gemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *, int *,
                 double *, double *, int *);
    void (*getrf)(int *, int *, double *, int *, int *, int *);
    void (*getri)(int *, double *, int *, int *, double *, int *, int *);
} Lapack;

/* c = factor * op(a) op(b) + kept * c, where op is 'N' or 'T' and c has `rows` x `columns`. */
static void multiply(const Lapack *lapack, char op, int rows, int columns, int inner, double factor,
                     double *a, int a_stride, double *b, int b_stride, double kept, double *c,
                     int c_stride)
{
    if (rows && columns && inner)
        lapack->gemm(&op, &op, &columns, &rows, &inner, &factor, b, &b_stride, a, &a_stride, &kept,
                     c, &c_stride);
}

/* Invert in place, and return 0 if the matrix is singular. Small ones by Gauss and Jordan. */
static int invert(const Lapack *lapack, int n, double *a, int *swaps, double *work)
{
    if (n > LARGEST_BY_HAND) {
        int failure, room = 64 * n;
        lapack->getrf(&n, &n, a, &n, swaps, &failure);
        if (!failure)
            lapack->getri(&n, a, &n, swaps, work, &room, &failure);
        return !failure;
    }
    const long padded = (n + 7) / 8 * 8; /* so that rows are whole vectors */
    double rows[LARGEST_BY_HAND][LARGEST_BY_HAND] __attribute__((aligned(64)));
    double row[LARGEST_BY_HAND] __attribute__((aligned(64)));
    EACH(i, n) EACH(j, padded) rows[i][j] = j < n ? a[i * n + j] : 0;
    EACH(k, n) {
        long best = k;
        for (long i = k + 1; i < n; i++)
            best = fabs(rows[i][k]) > fabs(rows[best][k]) ? i : best;
        if (rows[best][k] == 0)
            return 0;
        const double reciprocal = 1 / rows[best][k];
        swaps[k] = best;
        rows[best][k] = 1;
        EACH(j, padded) row[j] = reciprocal * rows[best][j], rows[best][j] = rows[k][j];
        EACH(i, n) work[i] = rows[i][k], rows[i][k] = 0;
        EACH(i, n) for (long j = 0; j < padded; j += 8) EACH(l, 8) rows[i][j + l] -= work[i] * row[j + l];
        EACH(j, padded) rows[k][j] = row[j];
    }
    long columns[LARGEST_BY_HAND];
    EACH(j, n) columns[j] = j;
    for (long k = n - 1; k >= 0; k--) {
        const long held = columns[k];
        columns[k] = columns[swaps[k]], columns[swaps[k]] = held;
    }
    EACH(i, n) EACH(j, n) a[i * n + j] = rows[i][columns[j]];
    return 1;
}

typedef struct {
    long count, width;
    const long *border;
    double *entries; /* of the whole front; its last `width` rows and columns pass to the parent */
} Front;

/* Add a square matrix to a front. Rows and columns whose place is negative are left out. */
static void add(double *restrict front, long stride, const double *restrict part, long part_stride,
                long size, const long *restrict places)
{
    EACH(i, size) if (places[i] >= 0) EACH(j, size) if (places[j] >= 0)
        front[places[i] * stride + places[j]] += part[i * part_stride + j];
}

/* Eliminate all pivots, and put the Schur complement on the last node's border into `rest`.

   Of a front [[A, B], [C, D]], the factors get A^-1, A^-1 B and, if they have room, (C A^-1)^T.
   Return 1, or 0 if some A is singular, or -1 if the memory runs out. */
long factorise(long nodes, const long (*runs)[2], const long *pivots, const long *starts,
               const long *borders, const long *offsets, double *factors, const Lapack *lapack,
               long cell_size, const double *values, const long *cells, const long *unknowns,
               long size, const double *diagonal, double *rest)
{
    long widest = cell_size, depth = 0, outcome = 1;
    EACH(node, nodes) {
        const long n = pivots[node + 1] - pivots[node] + starts[node + 1] - starts[node];
        widest = n > widest ? n : widest;
    }
    long *place = malloc((size + 1 + 2 * widest) * sizeof(long)), *places = place + size + 1;
    double *work = malloc(64 * widest * sizeof(double));
    Front *stack = malloc(nodes * sizeof(Front));
    place[size] = -1;

    for (long node = 0; node < nodes && outcome == 1; node++) {
        const long count = pivots[node + 1] - pivots[node], width = starts[node + 1] - starts[node];
        const long n = count + width, *border = borders + starts[node];
        double *front = calloc(n * n + 1, sizeof(double));
        if (!front) {
            outcome = -1;
            break;
        }
        EACH(i, count) place[pivots[node] + i] = i, front[i * n + i] = diagonal[pivots[node] + i];
        EACH(i, width) place[border[i]] = count + i;
        for (long cell = runs[node][0]; 0 <= cell && cell < runs[node][1]; cell++) {
            EACH(i, cell_size) places[i] = place[unknowns[cell * cell_size + i]];
            add(front, n, values + cells[cell] * cell_size * cell_size, cell_size, cell_size, places);
        }
        EACH(part, runs[node][0] < 0 ? 2 : 0) {
            const Front child = stack[--depth];
            const long stride = child.count + child.width;
            EACH(i, child.width) places[i] = place[child.border[i]];
            add(front, n, child.entries + child.count * (stride + 1), stride, child.width, places);
            free(child.entries);
        }
        stack[depth++] = (Front){count, width, border, front};

        double *inverse = factors + offsets[node], *upper = inverse + count * count;
        double *down = front + count * n, *lower = upper + count * width;
        EACH(i, count) memcpy(inverse + i * count, front + i * n, count * sizeof(double));
        outcome = invert(lapack, count, inverse, (int *)places, work);
        multiply(lapack, 'N', count, width, count, 1, inverse, count, front + count, n, 0, upper, width);
        if (lower < factors + offsets[node + 1])
            multiply(lapack, 'T', count, width, count, 1, inverse, count, down, n, 0, lower, width);
        multiply(lapack, 'N', width, width, count, -1, down, n, upper, width, 1, down + count, n);
        if (node == nodes - 1)
            EACH(i, width) memcpy(rest + i * width, down + i * n + count, width * sizeof(double));
    }
    while (depth)
        free(stack[--depth].entries);
    free(place), free(work), free(stack);
    return outcome;
}

/* ---- The solution ---- */

static inline double dot(long count, const double *restrict first, const double *restrict second)
{
    double sum = 0;
    EACH(i, count) sum += first[i] * second[i];
    return sum;
}

/* Pass the pivots' share of a right-hand side on to the borders, and multiply it by A^-1. */
void forward(long nodes, const long (*runs)[2], const long *pivots, const long *starts,
             const long *borders, const long *offsets, const double *factors, double *vector,
             double *restrict spare)
{
    EACH(node, nodes) {
        const long count = pivots[node + 1] - pivots[node], width = starts[node + 1] - starts[node];
        /* In a symmetric matrix, this is the upper block. */
        const double *lower = factors + offsets[node + 1] - count * width;
        double *mine = vector + pivots[node];
        EACH(i, count) spare[i] = dot(count, factors + offsets[node] + i * count, mine);
        double *restrict shares = spare + count;
        EACH(j, width) shares[j] = 0;
        long i = 0;
        for (; i + 4 <= count; i += 4)
            EACH(j, width) EACH(k, 4) shares[j] += mine[i + k] * lower[(i + k) * width + j];
        for (; i < count; i++)
            EACH(j, width) shares[j] += mine[i] * lower[i * width + j];
        EACH(j, width) vector[borders[starts[node] + j]] -= shares[j];
        memcpy(mine, spare, count * sizeof(double));
    }
}

/* Finish the solution, given its values on the last node's border. */
void backward(long nodes, const long (*runs)[2], const long *pivots, const long *starts,
              const long *borders, const long *offsets, const double *factors, double *vector,
              double *restrict spare)
{
    for (long node = nodes - 1; node >= 0; node--) {
        const long count = pivots[node + 1] - pivots[node], width = starts[node + 1] - starts[node];
        const double *upper = factors + offsets[node] + count * count;
        EACH(j, width) spare[j] = vector[borders[starts[node] + j]];
        EACH(i, count) vector[pivots[node] + i] -= dot(width, upper + i * width, spare);
    }
}
