/* The material that a step of the flow brings into each cell. Edge i runs from corner i to the next. */

#include "geometry.h"

/* A clip adds at most half as many corners again, and a hexagon is clipped four times. */
typedef struct { long count; Point corners[32]; } Polygon;

void sweep(long count, long axis, const double *fractions, const Line *lines, const double *frozen,
           const double (*outflow)[N], const double *inflow, const Shape *shapes,
           const long (*behind)[N], double *result)
{
    EACH(cell, count) {
        const double volume = area(shapes[cell].corners, N);
        for (long edge = 1 - axis; edge < N; edge += 2) {
            const double width = outflow[cell][edge] / volume;
            const long other = behind[cell][edge];
            result[cell] += frozen[cell] * width;
            if (width <= 0) {
                if (other < 0)
                    result[cell] -= width * inflow[cell];
                continue;
            }
            double carried = fractions[cell];
            if (is_mixed(carried)) { /* move the opposite edge up to the strip that leaves */
                Shape strip = shapes[cell];
                const Point wall = strip.corners[edge];
                for (long corner = edge + 2; corner < edge + 4; corner++) {
                    if (axis == 0)
                        strip.corners[corner % N].x = wall.x * (1 - 2 * width);
                    else
                        strip.corners[corner % N].y = wall.y * (1 - 2 * width);
                }
                carried = cut(&strip, lines[cell]).share;
            }
            result[cell] -= width * carried;
            if (other >= 0)
                result[other] += width * carried;
        }
    }
}

void find_stirred(long count, const double *fractions, const double *inflow, const bool *is_open,
                  const long *starts, const long *members, bool *result)
{
    EACH(cell, count) {
        const double own = fractions[cell];
        bool is_stirred = is_mixed(own) || (is_open[cell] && inflow[cell] != own);
        for (long i = starts[cell]; i < starts[cell + 1]; i++)
            is_stirred |= fractions[members[i]] != own;
        result[cell] = is_stirred;
    }
}

/* Keep the part of a polygon behind a line (Sutherland and Hodgman 1974). */
static void clip(const Polygon *polygon, Line line, Polygon *result)
{
    result->count = 0;
    if (polygon->count == 0)
        return;
    Point start = polygon->corners[polygon->count - 1];
    double before = dot(line.normal, start) - line.offset;
    EACH(i, polygon->count) {
        const Point end = polygon->corners[i];
        const double after = dot(line.normal, end) - line.offset;
        if ((before <= 0) != (after <= 0)) {
            const double share = before / (before - after);
            const Point way = {share * (end.x - start.x), share * (end.y - start.y)};
            result->corners[result->count++] = plus(start, way);
        }
        if (after <= 0)
            result->corners[result->count++] = end;
        start = end;
        before = after;
    }
}

static void find_preimage(const Shape *shape, const Point *departures, const double *outflow,
                          Polygon *hexagon)
{
    hexagon->count = 6;
    EACH(edge, 3) {
        const long next = (edge + 1) % 3;
        const Point start = plus(shape->corners[edge], departures[edge]);
        const Point end = plus(shape->corners[next], departures[next]);
        const Point span = minus(end, start);
        const double swept =
            cross(minus(end, shape->corners[edge]), minus(start, shape->corners[next])) / 2;
        const double bulge = 2 * (outflow[edge] - swept) / dot(span, span);
        hexagon->corners[2 * edge] = start;
        hexagon->corners[2 * edge + 1].x = (start.x + end.x) / 2 - bulge * span.y;
        hexagon->corners[2 * edge + 1].y = (start.y + end.y) / 2 + bulge * span.x;
    }
}

/* Find the sides of a shifted triangle, and tell whether none of them keeps the hexagon out. */
static inline bool may_overlap(const Polygon *hexagon, const Shape *shape, Point shift, Line sides[3])
{
    EACH(edge, 3) {
        const Point span = minus(shape->corners[(edge + 1) % 3], shape->corners[edge]);
        const Point normal = {span.y, -span.x};
        sides[edge] = (Line){normal, dot(normal, plus(shape->corners[edge], shift))};
        bool is_beyond = true;
        EACH(corner, 6) is_beyond &= dot(normal, hexagon->corners[corner]) > sides[edge].offset;
        if (is_beyond)
            return false;
    }
    return true;
}

/* `ratios` weigh the area of each cell, and `gains` are what its pre-image has beyond that area. */
void remap(long count, const long *chosen, const Point (*departures)[3], const double *fractions,
           const Line *lines, const double (*outflow)[3], const double *inflow, const bool *is_open,
           const double *ratios, const double *gains,
           const Shape *shapes, const Point *centres, const long *starts, const long *members,
           double *moved, double *lost)
{
    EACH(index, count) {
        const long cell = chosen[index];
        Polygon hexagon;
        Line sides[3];
        find_preimage(&shapes[cell], departures[index], outflow[cell], &hexagon);

        bool can_change = is_open[cell] || is_mixed(fractions[cell]);
        for (long i = starts[cell]; i < starts[cell + 1] && !can_change; i++) {
            const long other = members[i];
            const Point shift = minus(centres[other], centres[cell]);
            if (fractions[other] != fractions[cell])
                can_change = may_overlap(&hexagon, &shapes[other], shift, sides);
        }
        if (!can_change) {
            moved[index] = fractions[cell];
            continue;
        }

        double covered = 0;
        double material = 0;
        double excess = 0; /* of the weighted area over the plain one */
        for (long i = starts[cell]; i < starts[cell + 1]; i++) {
            const long other = members[i];
            const Point shift = minus(centres[other], centres[cell]);
            if (!may_overlap(&hexagon, &shapes[other], shift, sides))
                continue;
            Polygon piece;
            Polygon spare;
            clip(&hexagon, sides[0], &piece);
            clip(&piece, sides[1], &spare);
            clip(&spare, sides[2], &piece);
            const double size = area(piece.corners, piece.count);
            const double weight = ratios[other] / ratios[cell];
            covered += size;
            excess += (weight - 1) * size;
            if (is_mixed(fractions[other])) {
                const Point normal = lines[other].normal;
                clip(&piece, (Line){normal, lines[other].offset + dot(normal, shift)}, &spare);
                material += weight * area(spare.corners, spare.count);
            } else {
                material += weight * fractions[other] * size;
            }
        }

        const double volume = area(shapes[cell].corners, 3) + gains[cell];
        if (is_open[cell])
            material += inflow[cell] * (volume - covered);
        else
            lost[index] = fabs(covered / volume - 1);
        moved[index] = material / (volume + excess);
    }
}
