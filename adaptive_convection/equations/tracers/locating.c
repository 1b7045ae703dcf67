/* Finding the simplex of dimension D that holds a point. */

#define EACH(i, count) for (long i = 0; i < count; i++)

/* Walk towards each point from its leaf, for as long as that is among this rank's `count`. */
void walk(long size, const double (*points)[D], long *leaves, long *hops, double (*reference)[D],
          long *sides, long first, long count, long most, const double (*origins)[D],
          const double (*inverses)[D][D], const long (*behind)[D + 1], const long (*labels)[D + 1])
{
    EACH(point, size) {
        long leaf = leaves[point] - first, hop = hops[point], side = ELSEWHERE;
        while (0 <= leaf && leaf < count) {
            double weights[D + 1] = {1}, least = INSIDE;
            EACH(i, D) {
                EACH(j, D) weights[i + 1] += inverses[leaf][i][j] * (points[point][j] - origins[leaf][j]);
                weights[0] -= reference[point][i] = weights[i + 1];
            }
            /* Always taking the worst facet can go round in circles, so long walks vary. */
            const int is_long = hop > 50, is_varied = is_long && (hop * 7 + leaf + first) % 3 == 0;
            long onward = -1;
            side = 0;
            for (int corner = D; corner >= 0; corner--)
                if (weights[corner] < INSIDE && behind[leaf][corner] < 0)
                    side = labels[leaf][corner];
                else if (weights[corner] < (is_varied ? INSIDE : least))
                    least = weights[corner], onward = behind[leaf][corner];
            if (onward < 0 || (side && is_long) || hop == most)
                break;
            leaf = onward - first, hop++, side = ELSEWHERE;
        }
        leaves[point] = leaf + first, hops[point] = hop, sides[point] = side;
    }
}
