/* The line through a mixed cell that best predicts the fractions around it. */

#include "geometry.h"

#define MOST_STEPS 60
#define LONGEST_TURN 0.4
#define CLEARLY_LESS (1 - 1e-9) /* so that round-off does not choose between equal fits */

/* A cell with those that share a vertex with it. The arrays are of the whole mesh. */
typedef struct {
    long cell;
    long size;
    const long *members;
    const double *fractions;
    const Shape *shapes;
    const Point *centres;
} Patch;

/* The sum of the squared misses of the fractions, with its Gauss–Newton derivatives by the angle. */
typedef struct { double angle, misfit, gradient, curvature; } Fit;

static inline Point from_centre(const Patch *patch, long other)
{
    return minus(patch->centres[other], patch->centres[patch->cell]);
}

/* Return the offset that leaves a fraction of the shape behind the line. */
static inline double offset_for(const Shape *shape, Point normal, double fraction)
{
    const double first = dot(normal, shape->corners[0]);
    const double second = dot(normal, shape->corners[1]);
    const double third = dot(normal, shape->corners[2]);
    if (N == 4) {
        const double shorter = smaller(fabs(second - first), fabs(third - second));
        const double longer = larger(fabs(second - first), fabs(third - second));
        const double less = smaller(fraction, 1 - fraction);
        if (2 * less * longer >= shorter)
            return (fraction - 0.5) * longer;
        const double distance = (shorter + longer) / 2 - sqrt(2 * less * shorter * longer);
        return copysign(distance, fraction - 0.5);
    }
    const double low = smaller(smaller(first, second), third);
    const double high = larger(larger(first, second), third);
    const double middle = larger(smaller(first, second), smaller(larger(first, second), third));
    if (fraction * (high - low) <= middle - low)
        return low + sqrt(fraction * (middle - low) * (high - low));
    return high - sqrt((1 - fraction) * (high - middle) * (high - low));
}

static inline Line line_at(const Patch *patch, double angle)
{
    const Point normal = {cos(angle), sin(angle)};
    const long cell = patch->cell;
    return (Line){normal, offset_for(&patch->shapes[cell], normal, patch->fractions[cell])};
}

static Fit fit_at(const Patch *patch, double angle)
{
    const Line line = line_at(patch, angle);
    const double pivot = cut(&patch->shapes[patch->cell], line).middle;
    Fit fit = {.angle = angle};
    EACH(i, patch->size) {
        const long other = patch->members[i];
        const Point shift = turned(line.normal, from_centre(patch, other));
        const Cut there = cut(&patch->shapes[other], (Line){line.normal, line.offset - shift.x});
        const double rate = -there.slope * (there.middle + shift.y - pivot);
        const double miss = there.share - patch->fractions[other];
        fit.misfit += miss * miss;
        fit.gradient += miss * rate;
        fit.curvature += rate * rate;
    }
    return fit;
}

static inline Fit better(Fit best, Fit other)
{
    return other.misfit < CLEARLY_LESS * best.misfit ? other : best;
}

/* Return the nearest minimum, by damped Gauss–Newton steps. */
static Fit descend(const Patch *patch, Fit best)
{
    double damping = 1;
    EACH(i, MOST_STEPS) {
        const double whole = -best.gradient / (best.curvature + 1e-300);
        const double step = damping * smaller(larger(whole, -LONGEST_TURN), LONGEST_TURN);
        if (fabs(step) < 1e-14 + 1e-3 * sqrt(best.misfit)) /* exact if the interface is straight */
            break;
        const Fit found = fit_at(patch, best.angle + step);
        /* Near the minimum the misfit is flat to round-off, and only its gradient can tell. */
        const bool is_lower = found.misfit < best.misfit * (1 - 1e-12);
        const bool is_level = found.misfit < best.misfit * (1 + 1e-12);
        if (is_lower || (is_level && fabs(found.gradient) < fabs(best.gradient))) {
            best = found;
            damping = smaller(1, 2 * damping);
        } else {
            damping /= 4;
        }
    }
    return best;
}

/* The least-squares fit (Puckett 1991). */
static Fit lvira(const Patch *patch)
{
    Point downhill = {0, 0};
    double without_interface = 0;
    EACH(i, patch->size) {
        const long other = patch->members[i];
        const double fraction = patch->fractions[other];
        const double fall = patch->fractions[patch->cell] - fraction;
        const double impurity = smaller(fraction, 1 - fraction);
        downhill.x += fall * from_centre(patch, other).x;
        downhill.y += fall * from_centre(patch, other).y;
        if (other != patch->cell)
            without_interface += impurity * impurity;
    }
    const Fit first = fit_at(patch, atan2(downhill.y, downhill.x));
    const Fit nearest = descend(patch, first);
    if (nearest.misfit <= GOOD_FIT * without_interface)
        return nearest;

    Fit start = first;
    for (long i = 1; i < TRIAL_ANGLES; i++)
        start = better(start, fit_at(patch, first.angle + 2 * M_PI * i / TRIAL_ANGLES));
    return start.angle == first.angle ? nearest : better(nearest, descend(patch, start));
}

/* The best of six difference slopes (Pilliod and Puckett 2004) and the previous normal. */
static Fit elvira(const Patch *patch, Point previous)
{
    const Point corner = patch->shapes[patch->cell].corners[0];
    const double width = 2 * fabs(corner.x);
    const double height = 2 * fabs(corner.y);
    double columns[3] = {0};
    double rows[3] = {0};
    EACH(i, patch->size) {
        const long other = patch->members[i];
        const Point shift = from_centre(patch, other);
        columns[1 + (shift.x > width / 2) - (shift.x < -width / 2)] += patch->fractions[other] * height;
        rows[1 + (shift.y > height / 2) - (shift.y < -height / 2)] += patch->fractions[other] * width;
    }
    const double right = copysign(1, columns[0] - columns[2]);
    const double up = copysign(1, rows[0] - rows[2]);
    Fit best = fit_at(patch, atan2(previous.y, previous.x));
    EACH(start, 2) {
        for (long end = start + 1; end < 3; end++) {
            const double across = (columns[start] - columns[end]) / ((end - start) * width);
            const double upward = (rows[start] - rows[end]) / ((end - start) * height);
            best = better(best, fit_at(patch, atan2(up, across)));
            best = better(best, fit_at(patch, atan2(upward, right)));
        }
    }
    return best;
}

void reconstruct(long count, const double *fractions, const Shape *shapes, const Point *centres,
                 const long *starts, const long *members, Line *lines)
{
    EACH(cell, count) {
        if (!is_mixed(fractions[cell])) {
            lines[cell] = (Line){{0, 0}, 0};
            continue;
        }
        const long size = starts[cell + 1] - starts[cell];
        const Patch patch = {cell, size, members + starts[cell], fractions, shapes, centres};
        const Fit fit = N == 4 && size == 9 ? elvira(&patch, lines[cell].normal) : lvira(&patch);
        lines[cell] = line_at(&patch, fit.angle);
    }
}
