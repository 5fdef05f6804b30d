// Blocked LU factorisation of a dense SIZE x SIZE matrix.
//
// Each block has one owner, who alone writes it. At each step everyone reads the pivot row and
// column of blocks. The matrix is diagonally dominant, so it needs no pivoting.
#include "harness.h"

#include <math.h>

enum { SIDE = 16 };

typedef double block[SIDE][SIDE];

static long blocks; // along one side
static block *matrix;
static double *solution; // starts as the right-hand side for which every unknown is 1
static uint64_t digest;

static block *block_at(long row, long column) { return &matrix[row * blocks + column]; }

// Skewed, so that rows, columns and the shrinking trailing matrix all spread over the threads.
static int owns(long id, long row, long column) { return (row * 7 + column) % threads == id; }

static void subtract_row(double *restrict row, const double *restrict other, double times, long from) {
    for (long j = from; j < SIDE; j++)
        row[j] -= times * other[j];
}

// Divides by the pivot block's U on the right. On the pivot block itself this factorises it.
static void divide_by_upper(block a, block pivot) {
    for (long k = 0; k < SIDE; k++)
        for (long i = a == pivot ? k + 1 : 0; i < SIDE; i++) {
            a[i][k] /= pivot[k][k];
            subtract_row(a[i], pivot[k], a[i][k], k + 1);
        }
}

// Divides by the pivot block's L on the left.
static void divide_by_lower(block a, block pivot) {
    for (long k = 0; k < SIDE; k++)
        for (long i = k + 1; i < SIDE; i++)
            subtract_row(a[i], a[k], pivot[i][k], 0);
}

static void subtract_product(block a, block left, block right) {
    for (long i = 0; i < SIDE; i++)
        for (long k = 0; k < SIDE; k++)
            subtract_row(a[i], right[k], left[i][k], 0);
}

static double *element(long i, long j) { return &(*block_at(i / SIDE, j / SIDE))[i % SIDE][j % SIDE]; }

static void fill(struct range rows) {
    long n = blocks * SIDE;
    for (long i = rows.begin; i < rows.end; i++)
        for (long j = 0; j < n; j++)
            solution[i] += *element(i, j) = noise(i * n + j) + (i == j ? n : 0);
}

static void factorise(long id) {
    for (long k = 0; k < blocks; k++) {
        block *pivot = block_at(k, k);
        if (owns(id, k, k))
            divide_by_upper(*pivot, *pivot);
        barrier();
        for (long i = k + 1; i < blocks; i++) {
            if (owns(id, i, k))
                divide_by_upper(*block_at(i, k), *pivot);
            if (owns(id, k, i))
                divide_by_lower(*block_at(k, i), *pivot);
        }
        barrier();
        for (long i = k + 1; i < blocks; i++)
            for (long j = k + 1; j < blocks; j++)
                if (owns(id, i, j))
                    subtract_product(*block_at(i, j), *block_at(i, k), *block_at(k, j));
    }
}

static void work(long id) {
    long n = blocks * SIDE;
    struct range mine = share(n, id);
    fill(mine);
    barrier();
    factorise(id);
    uint64_t sum = 0;
    for (long i = mine.begin; i < mine.end; i++)
        for (long j = 0; j < n; j++)
            sum += digest_term(i * n + j, bits_of(*element(i, j)));
    add_atomically(&digest, sum);
}

static void solve_and_check(long n) {
    for (long i = 0; i < n; i++)
        for (long j = 0; j < i; j++)
            solution[i] -= *element(i, j) * solution[j];
    for (long i = n - 1; i >= 0; i--) {
        for (long j = i + 1; j < n; j++)
            solution[i] -= *element(i, j) * solution[j];
        solution[i] /= *element(i, i);
        check(fabs(solution[i] - 1) < 1e-10, "the factors solve a known system");
    }
}

int main(int argc, char **argv) {
    parse_arguments(argc, argv, (struct size_argument){"rows, rounded up to a multiple of 16", 1, 96, 16384});
    blocks = (size + SIDE - 1) / SIDE;
    long n = blocks * SIDE;
    matrix = allocate(blocks * blocks, sizeof *matrix);
    solution = allocate(n, sizeof *solution);

    run_team(work);
    solve_and_check(n);
    printf("lu: %ld x %ld, digest %016" PRIx64 "\n", n, n, digest);
}
