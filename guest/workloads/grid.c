// Laplace's equation on a SIZE x SIZE grid, by red-black over-relaxation until it settles.
//
// A thread owns a band of rows and shares only its edges. There are two barriers a sweep.
#include "harness.h"

#include <math.h>

static const double TOLERANCE = 1e-7;

static long stride; // the interior and its two borders
static double *cells, relaxation;
static double largest_change[MAX_THREADS];
static long sweeps;
static uint64_t digest;

// The five-point stencil is exact for this function, so the solver must arrive at it.
static double exact(long row, long column) {
    double x = (double)column / stride, y = (double)row / stride;
    return x * x - y * y + x * y + 1;
}

// Cells of one colour read only the other's, so the order of their updates does not matter.
static double relax(struct range band, int colour) {
    const double weight = relaxation;
    double largest = 0;
    for (long r = band.begin + 1; r <= band.end; r++) {
        double *row = &cells[r * stride];
        for (long c = 1 + ((r ^ colour) & 1); c <= size; c += 2) {
            double change = (row[c - 1] + row[c + 1] + row[c - stride] + row[c + stride]) / 4 - row[c];
            row[c] += weight * change;
            if (fabs(change) > largest)
                largest = fabs(change);
        }
    }
    return largest;
}

static int settled(void) {
    for (long id = 0; id < threads; id++)
        if (largest_change[id] > TOLERANCE)
            return 0;
    return 1;
}

static void work(long id) {
    struct range band = share(size, id);
    long done = 0;
    do {
        check(++done < 20 * stride, "the solver converges");
        relax(band, 0);
        barrier();
        largest_change[id] = relax(band, 1);
        barrier();
    } while (!settled());

    uint64_t sum = 0;
    for (long r = band.begin + 1; r <= band.end; r++)
        for (long c = 1; c <= size; c++) {
            double value = cells[r * stride + c];
            check(fabs(value - exact(r, c)) < TOLERANCE * stride * stride, "the solution is the known one");
            sum += digest_term(r * stride + c, bits_of(value));
        }
    add_atomically(&digest, sum);
    if (id == 0)
        sweeps = done;
}

int main(int argc, char **argv) {
    parse_arguments(argc, argv, (struct size_argument){"cells along a side", 2, 40, 8192});
    stride = size + 2;
    relaxation = 2 / (1 + sin(M_PI / (size + 1)));
    cells = allocate(stride * stride, sizeof *cells);
    for (long i = 0; i < stride; i++)
        for (long edge = 0; edge < stride; edge += stride - 1) {
            cells[edge * stride + i] = exact(edge, i);
            cells[i * stride + edge] = exact(i, edge);
        }

    run_team(work);
    printf("grid: %ld x %ld, %ld sweeps, digest %016" PRIx64 "\n", size, size, sweeps, digest);
}
