// Makes a file of `size` bytes, and takes it all in: sized read|mmap|mremap
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef SIZE
#define SIZE 8192
#endif

volatile long size = SIZE;

int main(int argc, char **argv) {
    const char *call = argv[argc - 1];
    int fd = open("scratch", O_RDWR | O_CREAT | O_TRUNC, 0600);
    // Only now, since making the file has everything so far verified.
    long length = size;
    if (ftruncate(fd, length))
        return 1;
    char *bytes = malloc(length);
    if (strcmp(call, "read") == 0)
        length = read(fd, bytes, length);
    else if (strcmp(call, "mmap") == 0)
        bytes = mmap(NULL, length, PROT_READ, MAP_PRIVATE, fd, 0);
    else
        bytes = mremap(mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, fd, 0), 4096, length, MREMAP_MAYMOVE);
    printf("%ld\n", length);
    return bytes[length - 1];
}
