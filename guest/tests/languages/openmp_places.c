// flags: -fopenmp
// libgomp makes its places from the topology in /sys.
#include <omp.h>
#include <stdio.h>

int main(void) { printf("%d places, %d processors in each\n", omp_get_num_places(), omp_get_place_num_procs(0)); }
