// OpenMP tasks, on a team as large as the runtime finds the machine to be.
// flags: -fopenmp
#include <assert.h>
#include <omp.h>
#include <stdio.h>

static long fibonacci(int n) {
    if (n < 2)
        return n;
    long first, second;
#pragma omp task shared(first) if (n > 6)
    first = fibonacci(n - 1);
    second = fibonacci(n - 2);
#pragma omp taskwait
    return first + second;
}

int main(void) {
    long result = 0;
#pragma omp parallel
#pragma omp single
    {
        assert(omp_get_num_threads() == omp_get_num_procs());
        result = fibonacci(14);
    }
    assert(result == 377);
    printf("fibonacci(14) = %ld\n", result);
}
