// Copies standard input in small pieces to standard output, and appends it to a file, which it
// reads back after every piece.
#include "pause.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int main(int argc, char **argv) {
    int file = open(argv[argc - 1], O_RDWR | O_APPEND | O_CREAT, 0644);
    char piece[100], again[100];
    for (ssize_t length; (length = read(0, piece, sizeof piece)) > 0; quiet_time(2000)) {
        struct stat status;
        if (write(1, piece, length) != length || write(file, piece, length) != length || fstat(file, &status))
            return 1;
        if (pread(file, again, length, status.st_size - length) != length || memcmp(piece, again, length))
            return 2;
    }
}
